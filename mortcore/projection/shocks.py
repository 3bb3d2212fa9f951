"""Finds the years of a pandemic or a war, which no model can tell from a turn in the trend."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from numbers import Integral
from statistics import median
from typing import Any, Literal

from mortcore._checks import spans
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.kernels._series import standardised_rises

Shocks = Literal["auto"] | Sequence[int] | None
"""The `shocks` setting: find the years, take those listed, or keep every year."""

_YEARS_TO_LEARN, _YEARS_TO_START_FROM = 5, 10
"""The first years are never shocks, and the trend starts from the median of the first changes."""
_LONGEST_SHOCK, _LONGEST_WAR, _WARLIKE = 4, 8, math.log(1.5)
"""An excess that outlasts these years is a lasting change. A war is an excess over `_WARLIKE`."""
_RECENT_YEARS, _STARTS, _STARTS_EARLIER, _GOES_ON = 6, 2.0, 4.5, 1.0
"""The standard deviations that start a shock in recent years, start one earlier, and prolong it."""
_BAD_WINTER, _CHANCE_DEVIATIONS = 0.055, 4.5
"""However calm the years before, a shock must exceed a bad winter, and this many Poisson errors."""
_PEAK, _YEARS_TO_PEAK, _FIRST_SHARE = 0.09, 2, 0.25
"""A recent shock may build up to this excess within these years, from at least this share of it."""
_LEAST_DEVIATION, _YEARLY_DEVIATION = 0.02, 0.012
"""The least scatter of a calm year, and what each year since the last calm one adds to it."""
_LEVEL_GAIN, _TREND_GAIN = 0.6, 0.05
"""The shares of a calm year's excess that move the level, and the slope and the scatter."""
_LEAST_LEAP = 0.03
"""With no yearly rise this large, the last years hold no shock."""


def find_shocks(data: Surface) -> tuple[int, ...]:
    """The years in which mortality leapt above its trend for a while: pandemics and wars.

    Each year's age-standardised mortality is set against the trend of the calm years before it.
    An excess that outlasts four years (eight, if it is over 50%) is a lasting change, and no
    shock. Years without weight are stepped over, and the first five are never shocks.

    Parameters
    ----------
    data : Surface
        One population.

    Returns
    -------
    tuple of int
        The shock years, in order.

    Examples
    --------
    >>> mc.find_shocks(mc.demo()["synthetic pandemic"])
    (2020,)
    """
    if not isinstance(data, Surface):
        raise MortcoreError(
            f"Shocks are found in a Surface, not a {type(data).__name__}. Give one population."
        )
    data = data.rearrange("year")
    known, rises = standardised_rises(*data.cells)
    if len(rises) < _YEARS_TO_LEARN:
        return ()
    deaths = (data.cells.deaths * data.cells.weights).sum(axis=0)[known].tolist()
    years, levels = data.columns[known].tolist(), [0.0, *accumulate(rises)]
    trend = _Trend(years[0], rises[:_YEARS_TO_START_FROM])
    found: list[int] = []
    calm, now = 0, 1  # The years between these two places are a shock in progress.

    def beyond(place: int, deviations: float, least: float) -> bool:
        """Whether a year's excess passes these standard deviations, `least` and chance."""
        chance = _CHANCE_DEVIATIONS / math.sqrt(deaths[calm])
        bound = max(deviations * trend.deviation(years[place], deaths[place]), least, chance)
        return trend.excess(years[place], levels[place]) > bound

    while now < len(years):
        year, level, length = years[now], levels[now], now - calm
        excess, deviation = trend.excess(year, level), trend.deviation(year, deaths[now])
        if length > 1:  # A shock is in progress.
            shocked = excess > _GOES_ON * deviation
        elif year <= years[-1] - _RECENT_YEARS:
            shocked = excess > _BAD_WINTER and beyond(now, _STARTS_EARLIER, _BAD_WINTER)
        else:
            later = range(now + 1, min(now + 1 + _YEARS_TO_PEAK, len(years)))
            ahead = [trend.excess(years[place], levels[place]) for place in later]
            shocked = beyond(now, _STARTS, _BAD_WINTER) or (
                any(beyond(place, _STARTS, _PEAK) for place in later)
                and max(_GOES_ON * deviation, _FIRST_SHARE * max(ahead)) < excess < ahead[0]
            )
        if now < _YEARS_TO_LEARN or not shocked:
            found += years[calm + 1 : now]
            trend.learn(year, level, deaths[now], deviation)
            calm = now
        elif length > (_LONGEST_WAR if excess > _WARLIKE else _LONGEST_SHOCK):
            # What all these years share has come to stay. Judge them again on top of it.
            run = slice(calm + 1, now + 1)
            trend.level += min(map(trend.excess, years[run], levels[run]))
            now = calm
        now += 1
    return (*found, *years[calm + 1 :])


class _Trend:
    """The level, slope and scatter of log mortality in calm years, by exponential smoothing."""

    def __init__(self, year: int, first_rises: list[float]) -> None:
        self.year, self.level, self.slope = year, 0.0, median(first_rises)
        self.variance = (1.5 * median(abs(rise - self.slope) for rise in first_rises)) ** 2

    def excess(self, year: int, level: float) -> float:
        """How far a year's log mortality lies above the trend."""
        return level - self.level - self.slope * (year - self.year)

    def deviation(self, year: int, deaths: float) -> float:
        """The standard deviation of a calm year's excess, which grows with each year skipped."""
        usual = max(self.variance, _LEAST_DEVIATION**2 + 1 / deaths)
        return math.sqrt(usual + (year - self.year - 1) * _YEARLY_DEVIATION**2)

    def learn(self, year: int, level: float, deaths: float, deviation: float) -> None:
        """Move the trend towards a calm year."""
        excess, gap = self.excess(year, level), year - self.year
        # Where deaths are few, one lucky year must not make the next look like a shock.
        gain = _LEVEL_GAIN * _LEAST_DEVIATION / math.sqrt(_LEAST_DEVIATION**2 + 1 / deaths)
        self.year, self.level = year, level - (1 - gain) * excess / gap
        excess = min(max(excess, -3 * deviation), 3 * deviation)  # One odd year is no trend.
        self.slope += _TREND_GAIN * excess / gap
        self.variance += _TREND_GAIN * (excess**2 / gap - self.variance)


def recent_shocks(data: Surface) -> list[int]:
    """A shock that reaches into the last three years with weight, and so misleads a forecast."""
    known, rises = standardised_rises(*data.cells, _LONGEST_SHOCK)
    if max(rises, default=0) < _LEAST_LEAP:  # Most need no search.
        return []
    last = data.columns[known[-_LONGEST_SHOCK:]].tolist()
    found = [year for year in find_shocks(data) if year in last]
    return [] if found == last[:1] else found


def checked_shocks(shocks: Any) -> Shocks:
    """The setting as it is kept, with any years sorted in a tuple."""
    if shocks is None:
        return None
    if isinstance(shocks, str) and shocks == "auto":
        return "auto"
    listed = isinstance(shocks, Iterable) and not isinstance(shocks, str)
    years = list(shocks) if listed else [shocks]
    if not all(isinstance(year, Integral) and not isinstance(year, bool) for year in years):
        raise MortcoreError(
            f"shocks is {shocks!r}. Give 'auto' to find them, a list of years such as "
            "[2020, 2021], or None to keep every year."
        )
    return tuple(sorted(set(map(int, years))))


def shock_years(data: Surface, shocks: Shocks) -> tuple[int, ...]:
    """The years of `data` that the setting puts aside. A backtest's data may end before some."""
    if isinstance(shocks, str):
        return find_shocks(data)
    return tuple(year for year in shocks or () if data.years[0] <= year <= data.years[-1])


def shock_notes(shocks: Shocks, years: Sequence[int]) -> list[Note]:
    """Tell of the `years` that "auto" found, or of listed years that the data do not have."""
    if not isinstance(shocks, str):
        absent = set(shocks or ()) - set(years)
        text = f"The shock years {spans(absent)} are outside the data."
        return [Note("shock-years-absent", text)] if absent else []
    if not years:
        return []
    text = f"The fit sets aside the leap in death rates in {spans(years)} as a passing shock."
    remedy = Remedy(
        "To overrule that, set shocks to None or to a list of years.",
        "To overrule that, give --shocks none or a list of years.",
    )
    return [Note("shock-years", text, remedy)]
