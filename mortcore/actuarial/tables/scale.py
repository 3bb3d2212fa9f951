"""Improvement scales, and their continuation to long-term rates in the manner of the MP scales."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import spans, whole_number
from mortcore._files import PathLike, plain_text
from mortcore._notes import warn
from mortcore.actuarial.convergence import MP_2020, LongTerm, long_term_points, mp_rates, tapered
from mortcore.actuarial.tables.rates import FIRST_YEAR, Rates
from mortcore.actuarial.tables.writing import write_rates
from mortcore.data.labels import OLDEST_AGE
from mortcore.errors import MortcoreError, Note, Remedy

if TYPE_CHECKING:
    import pandas as pd

_DOUBTFUL_RATE = 0.2
_ADULT_AGES, _LEAST_AGEING = (40, 95), 0.04


def rises_as_mortality_does(rates: Rates) -> bool:
    """Whether figures grow steadily with adult age, by over 4% a year, as no known scale does."""
    ages, highest = rates.ages, np.fmax.reduce(rates.values, axis=1)
    adult = (ages >= _ADULT_AGES[0]) & (ages <= _ADULT_AGES[1]) & (highest > 0)
    if adult.sum() < 8 or (rates.values < 0).any():
        return False
    ages, logs = ages[adult], np.log(highest[adult])
    return bool(
        np.polyfit(ages, logs, 1)[0] > _LEAST_AGEING and np.corrcoef(ages, logs)[0, 1] > 0.9
    )


class ImprovementScale:
    """Yearly falls in q, 1 − q(x, t) / q(x, t − 1), where 0.015 is a fall of 1.5%.

    The first and last ages hold for all below and above them, and the last year for all after it.

    Parameters
    ----------
    rates : float, Series, dict or DataFrame
        One fall for all, falls by age, or falls with ages down and calendar years across.
    name : str, optional
        What the scale is called in messages and files.

    Examples
    --------
    >>> table = mc.MortalityTable({99: 0.5, 100: 1}).improved(mc.ImprovementScale(0.02), 2020)
    >>> print(table.table((2020, 2021)).loc[99].round(6).tolist())
    [0.5, 0.49]
    """

    @explained("ImprovementScale(pd.Series(rates, index=ages))")
    def __init__(
        self,
        rates: float | pd.Series | pd.DataFrame | Mapping[int, float] | Rates,
        *,
        name: str | None = None,
    ) -> None:
        held = Rates.of({0: rates} if isinstance(rates, Real) else rates, "year")
        if held.across and held.columns[0] < FIRST_YEAR:
            raise MortcoreError(
                f"The columns {spans(held.columns)} are not calendar years. Head them 2025, 2026 "
                "and so on, or give a Series for a scale by age alone."
            )
        held.refuse_gaps()
        held.refuse(np.isnan(held.values), "so the scale has a gap. Fill it, with 0 for no change")
        held.refuse(
            (held.values >= 1) | np.isinf(held.values),
            "which would leave no deaths",
            Remedy("Give a fall of 1.5% as 0.015, or read a file in per cent with {per}.", per=100),
        )
        if not isinstance(rates, Rates) and rises_as_mortality_does(held):
            text = "The scale rises with age as rates of death do."
            warn(Note("doubtful-scale", text, "If they are, give them to MortalityTable."))
        if (typical := np.median(np.abs(held.values))) > _DOUBTFUL_RATE:
            text = f"The scale changes q by {typical:.0%} in a typical year."
            remedy = "If it is in per cent, or holds factors such as 0.985, give falls as 0.015."
            warn(Note("doubtful-scale", text, remedy))
        self._rates = held
        self.name = plain_text(str(name or "unnamed"))
        """What the scale is called in messages and files."""

    @classmethod
    def from_history(cls, q: Any, *, name: str | None = None) -> ImprovementScale:
        """The improvements in graduated rates of death.

        Parameters
        ----------
        q : DataFrame, MortalityTable, Fit or Graduation
            Smooth q by age and year, or anything that has them as `.q`.
        name : str, optional
            What the scale is called.

        Returns
        -------
        ImprovementScale
            Past the oldest age, its rates fall in a straight line to 0 at 115.
        """
        history = Rates.of(getattr(q, "q", q) if not hasattr(q, "columns") else q, "year")
        if len(history.columns) < 2:
            raise MortcoreError("Improvements need q in two years or more. Put years across.")
        history.refuse_gaps()
        history.refuse(
            ~((history.values > 0) & (history.values <= 1)),
            "so it has no improvement. Give graduated q, as from graduate() or a fit",
        )
        falls = 1 - history.values[:, 1:] / history.values[:, :-1]
        ages, falls = tapered(history.ages, falls)
        return cls(Rates(falls, ages, history.columns[1:], "year"), name=name)

    @property
    def rates(self) -> pd.Series | pd.DataFrame:
        """The yearly falls: a Series by age, or a DataFrame with years across."""
        return self._rates.to_pandas("improvement")

    @property
    def ages(self) -> IntArray:
        """The ages that have rates of their own."""
        return self._rates.ages.copy()

    @property
    def years(self) -> IntArray | None:
        """The years that have rates of their own; None for a scale by age alone."""
        return self._rates.columns.copy() if self._rates.across else None

    @property
    def first_year(self) -> int | None:
        """The earliest year that a table can be carried to: the one before the first of `years`."""
        return int(self._rates.columns[0]) - 1 if self._rates.across else None

    def factors(self, ages: IntArray, years: IntArray | int, base_year: int) -> FloatArray:
        """q(age, year) / q(age, base_year), cell by cell.

        Parameters
        ----------
        ages, years : array of int
            The cells. The two broadcast together.
        base_year : int
            The year whose factor is 1.

        Returns
        -------
        ndarray
            A factor for each cell.
        """
        held, years = self._rates, np.asarray(years)
        start = self.first_year or base_year
        if held.across and (earliest := min(years.min(), base_year)) < start:
            raise MortcoreError(
                f"This needs improvements from {earliest + 1}, but the scale starts in "
                f"{start + 1}. Check base_year and the year valued, or add the earlier years."
            )
        rows = np.clip(np.asarray(ages) - held.ages[0], 0, len(held.ages) - 1)
        kept = 1 - held.values
        reached = np.hstack([np.ones((len(kept), 1)), kept[:, :-1]]).cumprod(axis=1)

        def since_start(year: Any) -> FloatArray:
            steps = np.clip(year - start, 0, kept.shape[1] - 1)
            return reached[rows, steps] * kept[rows, -1] ** (year - start - steps)

        return since_start(years) / since_start(base_year)

    @explained("converging({85: 0.01, 115: 0}, jump_off=2016)")
    def converging(
        self,
        long_term: LongTerm = MP_2020,
        *,
        jump_off: int,
        periods: tuple[int, int] = (10, 20),
        slope_limit: float = 0.0,
    ) -> ImprovementScale:
        """An MP-style scale: these rates up to the year `jump_off`, and then on to `long_term`.

        Parameters
        ----------
        long_term : float or dict, optional
            One rate, or rates at some ages that are joined by straight lines. The default is
            MP-2020's: 1.35% to age 62, 1.10% at 80, 0.40% at 95 and 0 at 115.
        jump_off : int
            The last year that rests on data.
        periods : (int, int), default (10, 20)
            The years taken to converge at a fixed age, and along a cohort.
        slope_limit : float, default 0
            Each path starts with its last yearly change, up to this size.

        Returns
        -------
        ImprovementScale
            Each projected rate is the mean of two cubics: at its age, and along its cohort.
        """
        held, jump_off = self._rates, whole_number("jump_off", jump_off, FIRST_YEAR)
        if held.across and jump_off not in held.columns:
            raise MortcoreError(
                f"jump_off is {jump_off}, but the scale has the years {spans(held.columns)}. "
                "Give the last year that rests on data, such as 2016 for MP-2020."
            )
        first = int(held.columns[0]) if held.across else jump_off
        # The long-term rates may go on changing past the scale's last age.
        oldest = np.clip(long_term_points(long_term)[-1][0], held.ages[-1], OLDEST_AGE)
        ages = np.arange(held.ages[0], int(oldest) + 1)
        past = held.values[np.minimum(ages, held.ages[-1]) - ages[0], : jump_off - first + 1]
        values = np.hstack([past, mp_rates(ages, past, long_term, periods, slope_limit)])
        rates = Rates(values, ages, first + np.arange(values.shape[1]), "year")
        return ImprovementScale(rates, name=f"{self.name}, converging from {jump_off}")

    def export(self, path: PathLike) -> None:
        """Write the scale as XTbML, CSV, xlsx or Parquet, as the suffix says.

        Parameters
        ----------
        path : str or path
            The file, which `read_improvement_scale` reads back the same.
        """
        write_rates(path, self, self._rates, "improvement")

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        return {"name": self.name, "rates": self.rates}

    def __repr__(self) -> str:
        held = self._rates
        extent = f"{held.values.item():.2%} a year" if held.values.size == 1 else held.extent()
        return f"<ImprovementScale: {self.name}; {extent}>"
