"""From a command's flags to populations and their fits."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from mortcore._checks import spans
from mortcore._files import check_output
from mortcore._notes import warn
from mortcore.cli.messages import Status, about, complain, status_of, tell, with_progress
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    from mortcore.data.source import Source
    from mortcore.data.surface import Surface
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.forecaster import Forecaster
    from mortcore.estimation.group import GroupFit

GROUP = "group"
"""What stands for a population's name where all are fitted together."""
_DEMO_AGES = (50, 89)
_AXES = ("years", "cohorts", "ages")


def find(paths: Sequence[str], demo: bool, explain: bool, **flags: Any) -> dict[str, Source]:
    """The populations that the data flags name, not yet read. --clip is left to each fit."""
    from mortcore.data.populations import Source, find_populations

    excluded = {axis: flags.pop(f"exclude_{axis}") for axis in _AXES}
    given = {name: value for name, value in flags.items() if value not in (None, (), False)}
    selection = {}
    if demo:
        ranges = given.keys() & {*_AXES, "trim"}
        selection = {"ages": _DEMO_AGES} | {name: given.pop(name) for name in ranges}
        sources = _demo_sources(given.pop("population", ()))
        if paths or given:
            clash = paths[0] if paths else f"{next(iter(given))}="
            raise MortcoreError(f"--demo reads no files, so {clash} does not apply. Leave one out.")
    elif paths:
        _refuse_stray_words(paths)
        sources = find_populations(list(paths), **given)
    else:
        raise MortcoreError("There are no data. Give files or folders, or try --demo.")
    if explain:
        _explain(sources)
    return {
        name: Source(partial(_prepare, source, selection, excluded, len(sources) > 1))
        for name, source in sources.items()
    }


def _refuse_stray_words(paths: Sequence[str]) -> None:
    """The shell splits `--ages 60 89`, and what is left over would be taken for a file."""
    for word in paths:
        if re.fullmatch(r"[\w-]+(=.*)?", word) and not os.path.exists(word) and len(paths) > 1:
            raise MortcoreError(
                f"{word} does not exist. Check the path or, if it belongs to a flag, write that "
                "without spaces: --ages 60-89, --models lc,cbd or --model tvc:order=4."
            )


def _explain(sources: Mapping[str, Source]) -> None:
    for name, source in sources.items():
        with suppress(MortcoreError):  # which is reported when the population is fitted
            reading = source.read().reading or "It is synthetic."
            tell(f"{name}\n{textwrap.indent(reading, '  ')}\n")


def _demo_sources(wanted: Iterable[str]) -> dict[str, Source]:
    from mortcore.data.options import choose
    from mortcore.data.synthetic import demo_sources

    sources = demo_sources()
    names = {name.removeprefix("synthetic "): name for name in sources}
    kinds = [name.removeprefix("synthetic ") for name in wanted]
    chosen = choose("population", kinds, list(names), "The demo")
    return {names[kind]: sources[names[kind]] for kind in chosen}


def _prepare(
    source: Source, selection: dict[str, Any], excluded: dict[str, list[int]], one_of_many: bool
) -> Surface:
    data = source.read()
    data = data.select(**selection) if selection else data
    if not any(excluded.values()):
        return data
    if one_of_many:
        excluded = {axis: _held_by(data, axis, labels) for axis, labels in excluded.items()}
    return data.exclude(**excluded)


def _held_by(data: Surface, axis: str, labels: list[int]) -> list[int]:
    """Populations end in different years, so one that lacks an excluded label is no mistake."""
    held = set(data.labels_of(axis).ravel().tolist())
    if absent := set(labels) - held:
        text = f"Some data do not reach the excluded {axis} {spans(absent)}."
        warn(Note("excluded-outside-data", text))
    return [label for label in labels if label in held]


def check_outputs(data: Mapping[str, Any], *files: str | None, report: str | None = None) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another."""
    if report:
        check_output(report, (".html", ".htm"))
    taken = {os.path.realpath(path) for path in (*data["paths"], data["exposures"]) if path}
    for path in filter(None, (*files, report)):
        if path != report and path.lower().endswith(".html"):
            raise MortcoreError(f"{path} names a page. Write that with --report in place of --out.")
        if (target := str(check_output(path))) in taken:
            raise MortcoreError(f"{path} is named twice, and would be lost. Choose another name.")
        taken.add(target)


class Fitted(NamedTuple):
    """A fit, under the names that the user knows."""

    population: str
    model: str
    fit: Fit[Any]


@dataclass
class Batch:
    """The fits that were made, and what went wrong with the rest."""

    fits: list[Fitted] = field(default_factory=list)
    groups: dict[str, GroupFit] = field(default_factory=dict)
    """By model. Their members are among `fits`."""
    failures: list[dict[str, str | None]] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)

    def fail(self, population: str, model: str | None, error: MortcoreError) -> None:
        """Report a failure now, and keep it for the exit status and for JSON."""
        self.failures.append({"population": population, "model": model, "reason": str(error)})
        self.complaints.append(about(", ".join(filter(None, [population, model])), str(error)))
        complain("Error", self.complaints[-1])

    def wholes(self) -> dict[tuple[str, str], Fit[Any] | GroupFit]:
        """What is saved or summarised as one, by population and model."""
        alone = {(who, model): fit for who, model, fit in self.fits if model not in self.groups}
        return {**alone, **{(GROUP, model): fit for model, fit in self.groups.items()}}

    def by_name(self) -> dict[str, Fit[Any]]:
        """The fits, each named by what sets it apart."""
        several = len({population for population, _, _ in self.fits}) > 1
        return {f"{who}, {model}" if several else model: fit for who, model, fit in self.fits}

    @property
    def status(self) -> Status:
        """How the command ends."""
        unconverged = not all(fit.converged for _, _, fit in self.fits)
        return status_of(
            results=bool(self.fits), failed=bool(self.failures), unconverged=unconverged
        )


def fit_all(
    sources: Mapping[str, Source], forecasters: Mapping[str, Forecaster], clip: int | None
) -> Batch:
    """Fit every model to every population. What fails is reported, and the rest go on."""
    batch = Batch()
    together = {model: each for model, each in forecasters.items() if each.model.fits_group}
    group: dict[str, Surface] = {}
    for population, source in with_progress(sources.items(), "Fitting"):
        try:
            data = source.read()
        except MortcoreError as error:
            batch.fail(population, None, error)
            continue
        if together:
            group[population] = data
        told: set[str] = set()  # a note on the data is the same for every model
        for model, forecaster in forecasters.items():
            if model in together:
                continue
            try:
                fit = forecaster.fit_quietly(data, clip=clip)
            except MortcoreError as error:
                batch.fail(population, model, error)
                continue
            for note in fit.notes:
                if note not in told:
                    complain("Warning", f"{population}, {model}: {note}")
            told.update(fit.notes)
            fit.warn_unless_converged()
            batch.fits.append(Fitted(population, model, fit))
    for model, forecaster in together.items() if group else ():
        _fit_group(batch, model, forecaster, group, clip)
    places = {population: place for place, population in enumerate(sources)}
    batch.fits.sort(key=lambda fitted: places[fitted.population])
    return batch


def _fit_group(
    batch: Batch, model: str, forecaster: Forecaster, group: Mapping[str, Surface], clip: int | None
) -> None:
    try:
        if len(group) < 2:
            raise MortcoreError(
                f"It fits populations together, and there is only {next(iter(group))}. Give more "
                "files or both sexes, or use --model ensemble."
            )
        fit, left_out = forecaster.fit_leaving_out(group, clip)
    except MortcoreError as error:
        batch.fail(GROUP, model, error)
        return
    for population, reason in left_out.items():
        batch.fail(population, model, MortcoreError(reason))
    for note in fit.notes:
        complain("Warning", f"{model}: {note}")
    fit.warn_unless_converged()
    batch.groups[model] = fit
    batch.fits += [Fitted(population, model, member) for population, member in fit.items()]
