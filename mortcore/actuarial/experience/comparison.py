"""Actual against expected deaths, and the basis scaled to them."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from mortcore._arrays import IntArray
from mortcore._calls import explained
from mortcore._checks import MAX_AGE, check_listed, number, one_of, probability, spans, whole_number
from mortcore._files import PathLike, write_workbook
from mortcore._notes import collecting, warn
from mortcore.actuarial.basis import Basis, checked_basis
from mortcore.actuarial.experience.cells import Comparison, warn_of_amounts, warn_of_lost_deaths
from mortcore.actuarial.experience.columns import Bands, Starts
from mortcore.actuarial.experience.factors import Factors, Fade
from mortcore.actuarial.experience.fit_tests import fit_tests, with_limits
from mortcore.actuarial.experience.study import Study, choose_bands, has_column, summed
from mortcore.actuarial.grid import Closing
from mortcore.data.grid import whole_labels
from mortcore.data.sheet.options import listed
from mortcore.data.surface import Range, Surface
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

FULL_CREDIBILITY = 1082
"""The deaths that put the ratio within 5% of the truth nine times in ten: (1.645 / 0.05)²."""

_FACTORS = 1e-6, 20.0  # These are the limits of `Basis.scaled`.
_MOST_UNBANDED = 10  # A column with more different numbers is put in bands.


@explained("actual_vs_expected(data, basis, bands=5)")
def actual_vs_expected(
    data: Surface | Study,
    basis: Basis[Any] | Mapping[str, Basis[Any]],
    *,
    bands: int | Sequence[int] = 5,
    level: float = 0.95,
    duration: int | None = None,
    weight: Literal["lives", "amount"] = "lives",
    ages: Range | None = None,
    exclude_years: Iterable[int] | int = (),
) -> Experience:
    """Compare a portfolio's deaths with those that a basis expects of its exposure.

    Parameters
    ----------
    data : Study or Surface
        The records from `read_records`, or deaths and exposures that are counted in lives.
    basis : Basis or mapping
        One basis, or one for each sex. A basis with paths is compared on its central rates.
    bands : int or list of int, default 5
        The width of the bands of age, or the ages at which they start.
    level : float, default 0.95
        That of the limits.
    duration : int, optional
        The years since selection of all the lives. By default a study's lives have the select
        rates of their own durations, and a surface has the ultimate rates.
    weight : {"lives", "amount"}, default "lives"
        Whether each life in a study counts as one, or as its amount.
    ages : (int, int), optional
        The first and the last age to compare. None leaves an end open.
    exclude_years : int or list of int, optional
        Calendar years to leave out, such as those of a pandemic.

    Returns
    -------
    Experience
        The ratios with their limits, the tests and the credibility.

    Examples
    --------
    >>> data = mc.Surface([[9], [15]], [[1000], [1000]], ages=[70, 71], years=[2021])
    >>> table = mc.MortalityTable({70: 0.01, 71: 0.02, 72: 1.0})
    >>> round(mc.actual_vs_expected(data, table).ratio, 3)
    0.793
    """
    if not isinstance(data, Surface | Study):
        raise MortcoreError(
            f"The data are a {type(data).__name__}. Give a Surface first, from read_table or "
            "Surface(deaths, exposures), or a study from read_records, and then the basis."
        )
    one_of("weight", weight, ("lives", "amount"))
    if weight == "amount" and not (isinstance(data, Study) and has_column(data, "amount")):
        raise MortcoreError("The data have no amounts.", "Give records with an amount column.")
    if not (isinstance(ages := ages or (None, None), tuple | list) and len(ages) == 2):
        raise MortcoreError(f"ages is {ages!r}. Give a range as (first, last).")
    ends: Any = [end if end is None else whole_number("An end of ages", end, 0) for end in ages]
    check_listed("exclude_years", exclude_years)
    years = exclude_years if isinstance(exclude_years, Iterable) else [exclude_years]
    excluded = [whole_number("A year to exclude", year) for year in years]
    since = None if duration is None else whole_number("duration", duration, 0, MAX_AGE)
    by_sex = isinstance(basis, Mapping) and all(isinstance(each, Basis) for each in basis.values())
    bases: Any = dict(basis) if by_sex and basis else {None: checked_basis("The basis", basis)}  # type: ignore[arg-type]

    with collecting(quiet=False) as notes:
        if isinstance(data, Surface) and data.by != "year":
            text = "The data were rearranged with year = cohort + age, which is an approximation."
            warn(Note("rearranged", text))
            data = data.rearrange("year")
        grids = {key: each.grid(Closing()) for key, each in bases.items()}
        comparison = Comparison(data, grids, weight == "amount", since, ends, excluded)
        found = Experience(comparison, bases, bands, probability("level", level))
    found.notes = (*(data.notes if isinstance(data, Study) else ()), *notes)
    return found


class Experience:
    """A portfolio's deaths against a basis. Made by `actual_vs_expected`.

    Its tables have the exposure, the actual and expected deaths, their ratio with its lower and
    upper limits, and z, the deviation in standard deviations. By amounts, those are all weighted,
    and `deaths` counts the lives.

    Attributes
    ----------
    actual, expected : float
        All the deaths, and all that the basis expects.
    ratio : float
        Actual over expected deaths.
    level : float
        That of the limits.
    level_doubt : float
        The standard error of the log of the ratio, which `value_book` takes.
    notes : tuple of Note
        What was left out or doubted, here or in reading a study.
    """

    notes: tuple[Note, ...] = ()

    def __init__(
        self, comparison: Comparison, bases: Mapping[Any, Basis[Any]], bands: Any, level: float
    ) -> None:
        data, self._cells = comparison.data, comparison.cells()
        self._comparison, self._bases, self.level = comparison, bases, level
        self._sums = self._cells.sums()
        actual, expected, variance = (
            float(self._sums[name].to_numpy().sum()) for name in ("actual", "expected", "variance")
        )
        if not expected:
            raise MortcoreError("The basis expects no deaths at these ages. Check its rates.")
        self.actual, self.expected, self.ratio = actual, expected, actual / expected
        self._equal_deaths = actual * expected / variance
        self.level_doubt = self._equal_deaths**-0.5 if actual else math.inf

        ages = self._sums.index.get_level_values("age").to_numpy()
        if isinstance(data, Surface):
            warn_of_lost_deaths(data, comparison.chosen(data.ages[:, None], data.columns))
            warn_of_amounts(self._sums)
        starts = _band_starts(data.ages if isinstance(data, Surface) else np.unique(ages), bands)
        self._bands = starts[np.searchsorted(starts, ages, "right") - 1]
        self._against = re.sub("[<>]", "", " and ".join(dict.fromkeys(map(repr, bases.values()))))
        self._title = f"{data.describe()} against {self._against}"

    def interval(self, level: float | None = None) -> tuple[float, float]:
        """The limits of `ratio`: exact Poisson ones, or by amounts those of as many equal lives.

        Parameters
        ----------
        level : float, optional
            By default that of the tables.

        Returns
        -------
        lower, upper : float
            The limits.
        """
        level = self.level if level is None else probability("level", level)
        lower, upper = with_limits(summed(self._sums, []), level)[["lower", "upper"]].iloc[0]
        return lower, upper

    @property
    def by_age(self) -> pd.DataFrame:
        """A row for each band, labelled by its first age."""
        return self._in_bands(["age"])

    @property
    def by_year(self) -> pd.DataFrame:
        """A row for each calendar year."""
        return self._in_bands(["year"])

    @property
    def table(self) -> pd.DataFrame:
        """A row for each band in each year."""
        return self._in_bands(["age", "year"])

    def _in_bands(self, names: list[str]) -> pd.DataFrame:
        years = self._sums.index.get_level_values("year")
        banded = self._sums.set_index([self._bands, years]).rename_axis(["age", "year"])
        return with_limits(summed(banded, names), self.level)

    def by(self, *columns: str, bands: Mapping[str, Bands] | None = None) -> pd.DataFrame:
        """The table by any columns of a study.

        Parameters
        ----------
        *columns : str
            Columns of the records, or "age", "year", "duration" or "entry_age".
        bands : mapping, optional
            For a column of numbers, the values at which its bands start, or how many bands. By
            default, a column with over ten different numbers is put in quartiles.

        Returns
        -------
        pandas.DataFrame
            A row for each combination that has exposure.
        """
        names = [name for each in columns for name in listed(each)]
        cells, starts = self._split(names, bands)
        return with_limits(summed(cells, names, starts), self.level)

    def _split(self, names: list[str], bands: Mapping[str, Bands] | None) -> tuple[Any, Starts]:
        """The cells by `names` as well, and where the bands of those start."""
        if not isinstance(study := self._comparison.data, Study):
            text = "A Surface has only ages and years, which by_age and by_year show."
            raise MortcoreError(text, "Compare a study, from read_records.")
        starts = choose_bands(study, names, bands, _MOST_UNBANDED)
        with collecting():  # These notes were given when the whole was compared.
            return self._comparison.cells(names, starts).sums(), starts

    def factors(
        self,
        columns: str | Sequence[str],
        *,
        bands: Mapping[str, Bands] | None = None,
        shrink: float = 0,
        fade: Fade | Mapping[str, Fade] | None = None,
    ) -> Factors:
        """Fit rating factors together, as multipliers of the basis's force of mortality.

        Parameters
        ----------
        columns : str or list of str
            The factors, as `by` takes them.
        bands : mapping, optional
            The bands of numbers, as `by` takes them.
        shrink : float, default 0
            The deaths at which a level's own experience gets half the weight. With 25, levels are
            expected to differ from the base by about 20%.
        fade : (float, float) or mapping, optional
            The ages between which the log of a multiplier falls in a straight line to nothing: for
            all factors, or for those named.

        Returns
        -------
        Factors
            Each level's multiplier with its limits, and a test of each factor.
        """
        names = [*dict.fromkeys(listed(columns))]
        cells, starts = self._split(names, bands)
        return Factors(self, cells, names, starts, number("shrink", shrink, 0, 1e9), fade)

    def tests(self, parameters: float = 0) -> pd.DataFrame:
        """The usual tests of a graduation, on the deaths at each age over all years.

        Parameters
        ----------
        parameters : float, default 0
            How many were fitted to these same deaths: 0 for a published table.

        Returns
        -------
        pandas.DataFrame
            Each test's statistic, its mean if the basis is right, and its p-value.
        """
        sums = summed(self._sums, ["age"])[["actual", "expected", "variance"]].to_numpy().T
        fitted = number("parameters", parameters, 0, sums.shape[1] - 1)
        return fit_tests(sums[0], sums[1], fitted, sums[2])

    @property
    def credibility(self) -> float:
        """The weight that the experience earns: √(deaths of equal lives / 1,082), up to 1."""
        return min(math.sqrt(self._equal_deaths / FULL_CREDIBILITY), 1.0)

    def factor(self, credibility: float | None = None) -> float:
        """The multiple of q that expects Z × actual + (1 − Z) × expected deaths.

        Parameters
        ----------
        credibility : float, optional
            Z, from 0 to 1. By default that which the experience earns.

        Returns
        -------
        float
            One factor for all ages and sexes.
        """
        from scipy.optimize import brentq

        weight = (
            self.credibility if credibility is None else number("credibility", credibility, 0, 1)
        )
        target = weight * self.actual + (1 - weight) * self.expected

        def excess(factor: float) -> float:
            return float(self._cells.expected(factor).sum()) - target

        if not excess(_FACTORS[0]) < 0 < excess(_FACTORS[1]):
            raise MortcoreError(
                f"The deaths are {self.ratio:.3g} times those expected, too far off to scale the "
                "basis to them. Check the units of the exposures, or give less credibility."
            )
        return float(brentq(excess, *_FACTORS, xtol=1e-14)) if weight else 1.0

    def scaled(self, credibility: float | None = None) -> Any:
        """The basis with every q times `factor(credibility)`.

        Parameters
        ----------
        credibility : float, optional
            From 0 to 1. By default that which the experience earns.

        Returns
        -------
        Basis or dict
            The scaled basis, or one for each sex if it was given so.
        """
        factor = self.factor(credibility)
        scaled = {key: basis.scaled(factor) for key, basis in self._bases.items()}
        return scaled.get(None, scaled)

    def plot(self) -> Any:
        """Draw the ratios by age and by year with their limits.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from mortcore.report import plots

        return plots.plot_experience(self, self._title)

    def export(self, path: PathLike, factors: Factors | None = None) -> None:
        """Write a workbook of the ratios, the residuals and the tests, with no person's row.

        Parameters
        ----------
        path : str or path
            An .xlsx file.
        factors : Factors, optional
            The result of `factors`, to add its tables.
        """
        facts, tables, notes = review(self, factors)
        write_workbook(tables, path, facts | {f"Note {n}": x for n, x in enumerate(notes, 1)})

    def __repr__(self) -> str:
        lower, upper = self.interval()
        deaths = f"{self.actual:,.0f} {'by amounts' if self._comparison.by_amounts else 'deaths'}"
        return (
            f"<Experience of {self._title}: {deaths}, {self.ratio:.1%} of those "
            f"expected ({self.level * 100:g}% limits {lower:.1%} to {upper:.1%})>"
        )


def review(found: Experience, factors: Factors | None) -> tuple[dict[str, str], Any, list[str]]:
    """The facts, tables and notes of a workbook or a page."""
    comparison, data = found._comparison, found._comparison.data
    study = data if isinstance(data, Study) else None
    lines = study.reading.splitlines() if study else [f"Data: {data.describe()}"]
    facts = dict(line.split(": ", 1) for line in lines) | {
        "Basis": found._against,
        "Weighted by": "amounts" if comparison.by_amounts else "lives",
        "Ages compared": spans(found._sums.index.unique("age")),
        "Years compared": spans(found._sums.index.unique("year")),
        "Limits": f"{found.level * 100:g}%",
        "Credibility": f"{found.credibility:.3f}",
        "Level doubt": f"{found.level_doubt:.4f}",
    }
    tables = {
        "in all": with_limits(summed(found._sums, []), found.level).rename_axis("lives"),
        **({"by sex": found.by("sex")} if study and has_column(study, "sex") else {}),
        "by age": found.by_age,
        "by year": found.by_year,
        "residuals": found.table,
        "tests": found.tests(),
        **({"factors": factors.table, "tests of factors": factors.tests} if factors else {}),
    }
    if study:
        by = ["sex"] * has_column(study, "sex")
        tables["exposure"] = study.table([*by, "age", "year"])[["exposure", "deaths"]]
    # A note on rows that were not read quotes them, and they may be people's.
    unread = "Some rows of the file were not read. `mortcore inspect` shows them."
    notes = [unread if note.code == "unused-rows" else note for note in found.notes]
    return facts, {name: table.reset_index() for name, table in tables.items()}, notes


def _band_starts(ages: IntArray, bands: int | Sequence[int]) -> IntArray:
    """The first of `ages` in each band. Ages below the first of a list make a band too."""
    if np.ndim(bands) == 0:
        band = ages // whole_number("bands", bands)
    else:
        band = np.searchsorted(np.sort(whole_labels(bands, "bands")), ages, "right")
    return ages[np.unique(band, return_index=True)[1]]
