"""Graduates an experience by age, or by age and year: by Whittaker–Henderson's method or a law."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mortcore._arrays import FloatArray, IntArray
from mortcore._calls import explained
from mortcore._checks import one_of, spans, true_or_false, whole_number
from mortcore._notes import warn
from mortcore.actuarial.basis import Basis
from mortcore.actuarial.grid import Closing, Grid
from mortcore.actuarial.tables.table import MortalityTable
from mortcore.data.grid import check_extent, whole_labels
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.smoothing.checks import difference_order, normal_quantile, pair, penalty_weight
from mortcore.smoothing.extension import extended_surface
from mortcore.smoothing.laws import LAWS, PARAMETERS, Law, fit_law
from mortcore.smoothing.margins import consecutive, pointwise
from mortcore.smoothing.selection import by_likelihood
from mortcore.smoothing.solver import Observations, Smooth, Smoother

if TYPE_CHECKING:
    import pandas as pd

_SCATTER_OF_AMOUNTS = 100
_FURTHEST_EXTENSION = 200


class _Source(NamedTuple):
    """What a graduation was made from."""

    data: Surface
    by_age_alone: bool
    order: tuple[int, int]
    observations: Observations

    def smoother(self, overdispersed: bool = False) -> Smoother:
        ages = pointwise(tuple(self.data.midpoints()), self.order[0])
        years = consecutive(self.data.shape[1], self.order[1])
        return Smoother((ages, years), self.observations, overdispersed=overdispersed)


@dataclass(frozen=True, repr=False, eq=False)
class Graduation(Basis[float]):
    """Smooth death rates with their errors, labelled as the data were. Made by `graduate`.

    It is a table of q, which can be improved and valued as any basis can.
    """

    _source: _Source
    _method: FloatArray | Law
    """The weights of the penalties, or the law."""
    _smooth: Smooth
    _ages: IntArray
    _years: IntArray
    _log_rates: FloatArray
    _variances: FloatArray
    notes: tuple[Note, ...]
    """What the user should know about the data or the rates."""

    @property
    def rates(self) -> Any:
        """The graduated central death rates m."""
        return self._labelled(np.exp(self._log_rates))

    @property
    def q(self) -> Any:
        """One-year death probabilities, 1 − exp(−m)."""
        return self._labelled(-np.expm1(-np.exp(self._log_rates)))

    @property
    def standard_errors(self) -> Any:
        """The standard errors of log m, which are also about the relative errors of m."""
        return self._labelled(np.sqrt(self._variances))

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Give confidence limits of m, at each age or cell on its own, taking λ as known.

        Parameters
        ----------
        level : float
            The confidence level.

        Returns
        -------
        lower, upper : pandas.Series or pandas.DataFrame
            The limits, labelled as the rates are.
        """
        margin = normal_quantile(level) * self._variances**0.5
        with np.errstate(over="ignore"):
            lower, upper = np.exp([self._log_rates - margin, self._log_rates + margin])
        return self._labelled(lower), self._labelled(upper)

    @property
    def smoothing(self) -> float | tuple[float, float] | None:
        """The penalty's weight λ; for a table, the pair (age, year). A law has None."""
        if isinstance(self._method, Law):
            return None
        ages, years = self._method.tolist()
        return ages if self._source.by_age_alone else (ages, years)

    @property
    def parameters(self) -> pd.DataFrame | None:
        """A law's estimates with their standard errors, or None if it is no law."""
        import pandas as pd

        if not isinstance(law := self._method, Law):
            return None
        columns = {"estimate": law.estimates, "standard_error": law.covariance.diagonal() ** 0.5}
        return pd.DataFrame(columns, PARAMETERS).query("standard_error > 0")

    @property
    def aic(self) -> float:
        """Akaike's criterion, by Poisson likelihood. On the same data, the lower is the better."""
        from scipy.special import gammaln, xlogy

        deaths, exposures, _ = self._source.data.cells
        expected = exposures * np.exp(self._smooth.surface)
        likelihood = (xlogy(deaths, expected) - expected - gammaln(deaths + 1)).sum()
        return float(2 * (self.n_params - likelihood))

    def grid(self, closing: Closing) -> Grid:
        """The cells of the table of `q`, closed at the top as any table is."""
        if (self._source.data.age_widths != 1).any() or self._source.data.by != "year":
            raise MortcoreError("Only a graduation of single ages, by year if any, is a table.")
        return MortalityTable(self.q, name="graduation").grid(closing)

    def recipe(self) -> dict[str, Any]:
        """What a manifest says of it."""
        return {"description": repr(self), "q": self.q}

    @property
    def n_params(self) -> float:
        """The effective number of parameters."""
        return self._smooth.dimension

    @property
    def deviance(self) -> float:
        """The Poisson deviance; in the normal form, the weighted sum of squares."""
        return self._smooth.deviance

    @property
    def dispersion(self) -> float:
        """The variance of deaths over their mean: 1 unless `overdispersion` was asked for."""
        return self._smooth.dispersion

    @property
    def converged(self) -> bool:
        """Whether the optimum was reached."""
        return self._smooth.converged

    def extend(
        self, *, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> Graduation:
        """Continue the rates beyond the data, by the law or with the least penalty. The old stay.

        Parameters
        ----------
        ages, years : (int, int), optional
            Inclusive ranges that the result also covers.

        Returns
        -------
        Graduation
            The larger table.
        """
        source, data = self._source, self._source.data
        if years is not None and source.by_age_alone:
            raise MortcoreError("A graduation by age has no years to extend. Give ages alone.")
        if (data.age_widths != 1).any():
            raise MortcoreError("Bands of ages cannot be extended. Graduate single years of age.")
        rows = _extended_labels("ages", ages, self._ages)
        columns = _extended_labels("years", years, self._years)
        added = [
            (int(old[0] - new[0]), int(new[-1] - old[-1]))
            for old, new in ((data.ages, rows), (data.columns, columns))
        ]
        if not np.any(added):
            return self
        if isinstance(self._method, Law):
            log_rates, variances = self._method.table(rows, columns)
        else:
            log_rates, variances = extended_surface(
                source.smoother(), self._smooth, self._method, source.order, added
            )
        return replace(self, _ages=rows, _years=columns, _log_rates=log_rates, _variances=variances)

    def plot(self) -> Any:
        """Draw the graduated rates and their 95% limits over the crude ones.

        Returns
        -------
        matplotlib.figure.Figure
            The plot.
        """
        from mortcore.report import plots

        return plots.plot_graduation(self, self._source.data.rates)

    def _labelled(self, values: FloatArray) -> pd.Series | pd.DataFrame:
        import pandas as pd

        ages = pd.Index(self._ages, name="age", copy=True)
        if self._source.by_age_alone:
            return pd.Series(values[:, 0], ages)
        years = pd.Index(self._years, name=self._source.data.by, copy=True)
        return pd.DataFrame(values, ages, years)

    def __repr__(self) -> str:
        years = "" if self._source.by_age_alone else f", years {spans(self._years)}"
        how = f"{self.n_params:,.1f} effective parameters"
        how = f"{self._method.name.title()}'s law" if isinstance(self._method, Law) else how
        return f"<Graduation of ages {self._ages[0]}–{self._ages[-1]}{years}; {how}>"


@explained("graduate(deaths, exposures, smoothing=1e4)")
def graduate(
    deaths: pd.Series | pd.DataFrame,
    exposures: pd.Series | pd.DataFrame,
    *,
    order: int | tuple[int, int] = 2,
    smoothing: float | tuple[float, float] | None = None,
    overdispersion: bool = False,
    form: Literal["poisson", "normal"] = "poisson",
    law: Literal["gompertz", "makeham", "kannisto", "perks"] | None = None,
) -> Graduation:
    """Smooth death rates by age, or by age and year, by Whittaker–Henderson's method or by a law.

    The method minimises the deviance plus λ times the squared differences of log m. Missing ages,
    missing years and cells without exposure get no weight, and are filled in.

    Parameters
    ----------
    deaths, exposures : pandas.Series or pandas.DataFrame
        Two Series by age, or two tables with ages down and years across. Exposures are central.
    order : int or (int, int)
        The order of the differences, from 1 to 4, or a pair (age, year). Endless smoothing leaves
        a polynomial of one degree less.
    smoothing : float or (float, float), optional
        λ, or a pair (age, year). By default, that of highest marginal likelihood, by Laplace's
        approximation.
    overdispersion : bool
        Whether deaths may vary more than Poisson counts, as with duplicate policies or amounts.
        That smooths more, and widens the errors.
    form : {"poisson", "normal"}
        "normal" is the classical least-squares fit to the crude log rates, weighted by deaths. It
        skips cells without deaths, with a warning.
    law : {"gompertz", "makeham", "kannisto", "perks"}, optional
        A law to fit by Poisson likelihood, where deaths are too few to smooth. With g = exp(a + b
        × exact age), the force of mortality is g, c + g, g / (1 + g) or (c + g) / (1 + d g). In a
        table, log g also has a straight `trend` from the middle year.

    Returns
    -------
    Graduation
        The smooth rates, with their errors.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89))
    >>> graduation = mc.graduate(data.deaths[2010], data.exposures[2010])
    >>> len(graduation.extend(ages=(60, 110)).q)
    51
    """
    one_of("form", form, ("poisson", "normal"))
    true_or_false("overdispersion", overdispersion)
    data, by_age_alone = _as_surface(deaths, exposures)
    observations = Observations.of(*data.cells)
    if form == "normal":
        observations = observations._replace(exposures=None)
    unexposed = np.asarray(data.deaths > 0) & (data.cells.exposures == 0)
    no_logarithm = (form == "normal") & (data.cells.exposures > 0) & (observations.weights == 0)
    notes = [
        Note(code, f"Cells at ages {spans(data.ages[at])} have {why}, and get no weight.")
        for code, cells, why in (
            ("deaths-without-exposure", unexposed, "deaths but no exposure"),
            ("zero-deaths", no_logarithm, "no deaths to log"),
        )
        if (at := cells.any(axis=1)).any()
    ]
    if not overdispersion and (scatter := _scatter(data)) > _SCATTER_OF_AMOUNTS:
        text = (
            f"The deaths scatter {scatter:,.0f} times as much as counts, so the errors are false."
        )
        remedy = Remedy("If they are amounts, pass {overdispersion}.", overdispersion=True)
        notes.append(Note("amounts-as-counts", text, remedy))
    source = _Source(data, by_age_alone, pair("order", order, difference_order), observations)
    chosen: FloatArray | Law
    if law is not None:
        one_of("law", law, LAWS)
        if (source.order, smoothing is None, form) != ((2, 2), True, "poisson"):
            raise MortcoreError("A law has no order, smoothing or form. Leave those out.")
        chosen, smooth = fit_law(law, data, overdispersion)
    else:
        smoother = source.smoother(overdispersion)
        given = None if smoothing is None else pair("smoothing", smoothing, penalty_weight)
        smooth = smoother.fit(chosen := np.array(given) if given else by_likelihood(smoother))
    if not smooth.converged:
        text = "The graduation did not converge, so its rates are unreliable."
        change = "a simpler law" if law else "more smoothing, a lower order"
        notes.append(Note("not-converged", text, f"Try {change}, or ages with more deaths."))
    warn(*notes)
    table = data.ages, data.columns, smooth.surface, smooth.variances
    return Graduation(source, chosen, smooth, *table, tuple(notes))


def _scatter(data: Surface) -> float:
    """The typical squared second difference of log m by single ages, over its Poisson variance."""
    deaths = np.asarray(data.deaths)
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.diff(np.log(deaths / data.cells.exposures), 2, axis=0) ** 2 * deaths[1:-1] / 6
    squares = squares[np.isfinite(squares) & (np.diff(data.ages)[1:, None] == 1)]
    return float(np.median(squares)) if squares.size >= 10 else 0.0


def _as_surface(deaths: Any, exposures: Any) -> tuple[Surface, bool]:
    """The checked data, and whether they are by age alone, in a year called 0."""
    import pandas as pd

    by_age_alone = isinstance(deaths, pd.Series)
    kind: Any = pd.Series if by_age_alone else pd.DataFrame
    if not (isinstance(deaths, kind) and isinstance(exposures, kind)):
        raise MortcoreError(
            f"The deaths and exposures are a {type(deaths).__name__} and a "
            f"{type(exposures).__name__}. Give two Series by age, or two DataFrames with ages down "
            "and years across."
        )
    tables = []
    for table in (deaths, exposures):
        ages = whole_labels(table.index, "ages")
        check_extent(ages, ages[:1], "year")
        table = (table.to_frame(0) if by_age_alone else table).set_axis(ages)
        single_years = len(ages) > 1 and np.median(np.diff(np.sort(ages))) == 1
        tables.append(table.reindex(range(ages.min(), ages.max() + 1)) if single_years else table)
    try:
        return Surface(*tables), by_age_alone
    except MortcoreError as error:
        raise MortcoreError(str(error).replace(" in 0 ", " ")) from None


def _extended_labels(name: str, wanted: object, labels: IntArray) -> IntArray:
    """The `labels`, continued until they cover the `wanted` range."""
    if wanted is None:
        return labels
    if not isinstance(wanted, tuple | list) or len(wanted) != 2:
        raise MortcoreError(f"{name} is {wanted!r}. Give a range as (first, last).")
    least, most = max(labels[0] - _FURTHEST_EXTENSION, 0), labels[-1] + _FURTHEST_EXTENSION
    ends = [
        whole_number(f"An end of {name}", end, least, most) for end in wanted if end is not None
    ]
    return np.arange(min([labels[0], *ends]), max([labels[-1], *ends]) + 1)
