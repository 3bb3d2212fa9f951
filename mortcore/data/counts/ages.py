"""Brings deaths and populations to one definition of age.

The models take ages to be last birthday. Age next birthday is that plus one. Age reached in the
year, which is also age on 31 December, is the year less the year of birth. Like age nearest
birthday it is half a year more on average, so its counts are kept whole, and that is reported.
"""

import numpy as np

from mortcore.data.pairing import Bands, Block
from mortcore.data.reading_log import ReadingLog
from mortcore.errors import MortcoreError, Note, Remedy

_LAST, _REACHED = "last birthday", "reached"
_ON_A_DAY = {"on 1 January": (_REACHED, 1), "on 31 December": (_REACHED, 0)}
_RELABELLED = _ON_A_DAY | {"next birthday": (_LAST, -1)}
"""The definitions that differ from another only by so many whole years."""
_AS_THEY_ARE = Remedy("To take the ages as they are, pass {age_definition}.", age_definition=_LAST)


def on_one_definition(
    deaths: Block, lives: Block, ours: str | None, theirs: str | None, kind: str, log: ReadingLog
) -> tuple[Block, Block]:
    """Deaths and exposures by the same ages, given the definition that each table states, if any.

    `kind` is the exposure type. Populations at the "start" or "end" of the year are averaged.
    """
    counted = kind in ("start", "end")
    if theirs in _ON_A_DAY and theirs != ours and not counted:
        theirs = None  # That only tells when people were counted, and they are taken as they are.
    # A table that is silent shares the other's definition, but a census counts completed years.
    by_cohort = counted and bool({ours, theirs} & {_REACHED, *_ON_A_DAY})
    ours, theirs = (
        each or (None if by_cohort else ours or theirs) or _LAST for each in (ours, theirs)
    )
    stated = f"{deaths.source} is read by age {ours}, and its exposures by age {theirs}."
    (ours, shift), (theirs, their_shift) = (_RELABELLED.get(d, (d, 0)) for d in (ours, theirs))
    if counted and theirs == _REACHED:
        theirs, their_shift = _LAST, their_shift - (kind == "start")
    deaths, lives = _older(deaths, shift), _older(lives, their_shift)
    if counted:
        lives = _mean_populations(lives, kind, along_cohorts=ours == _REACHED)
    if ours != theirs and not (counted and (ours, theirs) == (_REACHED, _LAST)):
        raise MortcoreError(f"{stated} Their rows do not match.", _AS_THEY_ARE)
    if ours != _LAST:
        moved = f" Each age is raised by {shift}." * bool(shift)
        effect = (
            "The rate in row x is then that of exact age x, and not x + ½ as the models take it, "
            "which makes it about 5% too low at old ages."
        )
        log.warn(Note("age-definition", f"{stated}{moved} {effect}", _AS_THEY_ARE))
    elif shift or their_shift:
        text = f"{stated} The ages are converted to age last birthday."
        log.warn(Note("age-definition", text, _AS_THEY_ARE))
    return deaths, lives


def _older(block: Block, years: int) -> Block:
    """The same rows at ages so many years higher, without one that would start below 0."""
    if not years:
        return block
    ages, widths, open_ended = block.bands
    cut = int(ages[0] + years < 0)
    if cut == len(ages) or (cut and np.nansum(block.values[0]) > 0):
        text = f"{block.source} has figures at age 0, which its definition of age rules out."
        raise MortcoreError(text, _AS_THEY_ARE)
    bands = Bands([age + years for age in ages[cut:]], widths[cut:], open_ended)
    return Block(block.source, bands, block.columns, block.by, block.values[cut:])


def _mean_populations(counted: Block, day: str, *, along_cohorts: bool) -> Block:
    """Each year's mean of the populations at its start and end; `day` says which were counted."""
    follows, bands = np.flatnonzero(np.diff(counted.columns) == 1), counted.bands
    if counted.by == "cohort" or follows.size == 0:
        advice = "Give more years, or use these as they are with {exposure_type}."
        raise MortcoreError(
            f"{counted.source} counts people at the {day} of the year, and a mean population "
            f"needs that in two calendar years running, but it has {counted}.",
            Remedy(advice, exposure_type="central"),
        )
    start, end = counted.values[:, follows], counted.values[:, follows + 1]
    if along_cohorts:  # Those aged x at the end of a year were x − 1 at its start, or unborn.
        if max(bands.widths) > 1 or len(bands.ages) < 2:
            text = f"{counted.source} needs single ages, to go with deaths by the age reached."
            raise MortcoreError(text, _AS_THEY_ARE)
        oldest, start = start[-1], np.vstack([np.zeros(len(follows)), start[:-1]])
        start[-1] += oldest if bands.open_ended else 0
        if bands.ages[0] > 0:
            start, end = start[1:], end[1:]
            bands = Bands(bands.ages[1:], bands.widths[1:], bands.open_ended)
    years = counted.columns[follows + (day == "end")]
    return Block(f"{counted.source} (averaged)", bands, years, "year", (start + end) / 2)
