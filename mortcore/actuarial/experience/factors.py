"""Rating factors, fitted together by Poisson likelihood against a basis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mortcore._arrays import FloatArray
from mortcore._checks import number
from mortcore._notes import a_few
from mortcore.actuarial.experience.columns import AXES, FORM, Starts, levels_of
from mortcore.actuarial.experience.fit_tests import with_limits
from mortcore.actuarial.experience.study import summed
from mortcore.actuarial.membership import refuse_rows
from mortcore.actuarial.terms import OLDEST_LIFE, numbers
from mortcore.data.labels import sexes_of, text_of
from mortcore.data.sheet.numbers import is_missing, number_in
from mortcore.data.sheet.vocabulary import PERIODS
from mortcore.errors import MortcoreError, Remedy
from mortcore.smoothing.checks import normal_quantile

if TYPE_CHECKING:
    from mortcore.actuarial.experience.comparison import Experience

Fade = tuple[float, float]

_MOST_LEVELS = 200
_BASE = "base"
_LARGEST_ERROR = 100  # A standard error of a log beyond this means that the estimate ran away.


class Factors:
    """A multiplier of a basis's force of mortality for each level. Made by `Experience.factors`.

    A life's multiplier is that of the base times those of its levels. Without shrinking, each
    factor's first level is part of the base. Where factors fade, a further row for the young ages
    lets the first levels fade too.

    Attributes
    ----------
    table : pandas.DataFrame
        By factor and level: the exposure, the actual and expected deaths and their ratio, taken one
        factor at a time; then the fitted `multiplier`, its `lower` and `upper` limits, and the
        `standard_error` of its log.
    tests : pandas.DataFrame
        Wald's test that a factor's levels are all alike, given the other factors.
    level_doubt : float
        The standard error of the log of all the fitted deaths, which `value_book` takes.
    experience : Experience
        The comparison that the factors were fitted to.
    notes : tuple of Note
        Those of the comparison.
    """

    def __init__(
        self,
        experience: Experience,
        cells: pd.DataFrame,
        names: Sequence[str],
        starts: Starts,
        shrink: float,
        fade: Fade | Mapping[str, Fade] | None,
    ) -> None:
        self.experience, self.notes, self._starts = experience, experience.notes, starts
        self._fades = _checked_fades(fade, names)
        by_age = summed(cells, ["age"])
        self._forces = (by_age["expected"] / by_age["exposure"]).dropna()
        margins = {name: summed(cells, [name], starts) for name in names}
        self._levels = {name: margin.index.tolist() for name, margin in margins.items()}
        _check_levels(margins, shrink)
        groups = summed(cells, [*names, *["age"] * bool(self._fades)], starts)
        groups = groups[groups["expected"] > 0]
        labels = groups.index.get_level_values
        weights = {span: _strength(labels("age"), span) for span in self._fades.values()}
        design = self._design({name: labels(name) for name in names}, weights, len(groups))
        logs, covariance = self._fit(design, groups, shrink)
        self._logs = logs

        errors = np.sqrt(covariance.diagonal())
        reach = normal_quantile(experience.level) * errors
        sums = [summed(cells, []), *margins.values()]
        observed = with_limits(pd.concat(sums, ignore_index=True), experience.level)
        self.table = observed.drop(columns=["lower", "upper", "z"]).reindex(range(len(logs)))
        self.table.index = design.columns
        self.table[["multiplier", "lower", "upper"]] = np.exp([logs, logs - reach, logs + reach]).T
        self.table["standard_error"] = errors
        factor = design.columns.get_level_values("factor")
        tests = {name: _wald(logs, covariance, factor == name) for name in names}
        columns = ["statistic", "degrees_of_freedom", "p_value"]
        self.tests = pd.DataFrame.from_dict(tests, "index", columns=columns).rename_axis("factor")
        fitted = groups["expected"].to_numpy() * np.exp(design.to_numpy() @ logs)
        gradient = fitted @ design.to_numpy() / fitted.sum()
        self.level_doubt = float(np.sqrt(gradient @ covariance @ gradient))

    def _design(self, values: Mapping[str, Any], weights: Mapping[Fade, Any], count: int) -> Any:
        """A column for the base, for each level and for each fade. `weights` are the fades'."""
        columns = {(_BASE, "all"): np.ones(count)}
        for name, levels in self._levels.items():
            weight = weights[self._fades[name]] if name in self._fades else 1.0
            columns |= {(name, str(level)): (values[name] == level) * weight for level in levels}
        for (first, last), weight in weights.items():
            columns["young ages", f"fading from {first:g} to {last:g}"] = weight
        return pd.DataFrame(columns, dtype=float).rename_axis(columns=["factor", "level"])

    def _fit(
        self, design: Any, groups: pd.DataFrame, shrink: float
    ) -> tuple[FloatArray, FloatArray]:
        """The log multipliers and their covariance, which are zero for a level in the base."""
        from statsmodels.genmod.families import Poisson
        from statsmodels.genmod.generalized_linear_model import GLM

        factor = design.columns.get_level_values("factor")
        is_level = factor.isin(self._levels)
        free = ~is_level | factor.duplicated() | bool(shrink)
        # Amounts are counted in lives of equal size, so that `shrink` means the same for them.
        size = groups["variance"].sum() / groups["expected"].sum()
        actual, expected = (groups[name].to_numpy() / size for name in ("actual", "expected"))
        spread = groups["variance"].to_numpy() / groups["expected"].to_numpy() / size
        # A gamma prior on a multiplier acts as one more group, with as many deaths as expected.
        prior = np.eye(len(free))[is_level & bool(shrink)]
        # A last group that no term touches keeps statsmodels from warning of a perfect fit.
        x = np.vstack([design.to_numpy(), prior, np.zeros(len(free))])[:, free]
        if np.linalg.matrix_rank(x) < x.shape[1]:
            text = f"The effects of {a_few([*self._levels])} cannot be told apart."
            raise MortcoreError(text, Remedy("Leave one out, or pass {shrink}.", shrink=25))
        more = [shrink] * len(prior)
        model = GLM(np.r_[actual, more, 0], x, Poisson(), exposure=np.r_[expected, more, 1])
        fit = model.fit(tol=1e-9, rtol=1e-13)
        # This is the sandwich estimate, which by lives is the inverse of the information.
        inverse = np.linalg.pinv(x.T * fit.mu @ x, 1e-18, hermitian=True)
        middle = x.T * (fit.mu * np.r_[spread, np.ones(len(prior) + 1)]) @ x
        logs, covariance = np.zeros(len(free)), np.zeros((len(free), len(free)))
        logs[free], covariance[np.ix_(free, free)] = fit.params, inverse @ middle @ inverse
        if not (fit.converged and covariance.max() < _LARGEST_ERROR**2):
            text = "The factors have no finite estimates, since some groups have no deaths."
            raise MortcoreError(text, Remedy("Join levels, or pass {shrink}.", shrink=25))
        return logs, covariance

    def multipliers(self, members: pd.DataFrame, *, interest: float = 0.03) -> pd.Series:
        """Each member's multiplier of the force of mortality, as `value_book` takes it.

        A book holds a multiplier for life. So where an effect fades, this is the constant one that
        gives the same life annuity, on the basis's mean rates in the study.

        Parameters
        ----------
        members : DataFrame
            It has a column for each factor, and "age" too if any fades.
        interest : float, default 0.03
            That of the annuity, where a factor fades.

        Returns
        -------
        pandas.Series
            The multipliers, under the members' index.
        """
        if not isinstance(members, pd.DataFrame):
            raise MortcoreError(f"The members are a {type(members).__name__}. Give a DataFrame.")
        if changing := [name for name in self._levels if name in AXES]:
            text = f"A member's {changing[0]} changes, and a multiplier holds for life."
            raise MortcoreError(text, "Fit the factors without it, or scale the basis by age.")
        values = {name: self._levels_of(members, name) for name in self._levels}
        spans = [*dict.fromkeys(self._fades.values())]
        # These are the logs once all effects have faded, and with each fade in turn at its full.
        strengths = ({span: span == full for span in spans} for full in [None, *spans])
        logs = [
            self._design(values, each, len(members)).to_numpy() @ self._logs for each in strengths
        ]
        if spans:
            ages = numbers("age", _column(members, "age")).round().clip(0, OLDEST_LIFE - 1)
            kinds, places = np.unique([ages, *logs], axis=1, return_inverse=True)
            rate = number("interest", interest, -0.05, 0.2)
            logs[0] = self._equivalent(kinds, spans, rate)[places.ravel()]
        return pd.Series(np.exp(logs[0]), members.index, name="multiplier")

    def _levels_of(self, members: pd.DataFrame, name: str) -> Any:
        """Each member's level of a factor, which the study must have had."""
        codes, cells = pd.factorize(column := _column(members, name), use_na_sentinel=False)
        if name in self._starts:
            figures = [number_in(cell, ".") for cell in cells]
            found = levels_of(np.array(figures, float), self._starts[name]).tolist()
        else:
            known = {_spelling(level): level for level in self._levels[name]}
            spelt = sexes_of(cells.tolist(), str(column.name)) if name == "sex" else cells
            texts = ["missing" if pd.isna(x) or is_missing(x) else _spelling(x) for x in spelt]
            found = [known.get(text, text) for text in texts]
        values = np.array(found, object)[codes]
        refuse_rows(
            lambda row: f"The members, index {members.index[row]}",
            np.array([level not in self._levels[name] for level in found], bool)[codes],
            "the level {!r:.40} was not in the study.",
            values,
            f"Give a {name} among {a_few([repr(level) for level in self._levels[name]])}.",
        )
        return values

    def _equivalent(self, kinds: FloatArray, spans: list[Fade], interest: float) -> FloatArray:
        """For each kind of member, the constant log multiplier that gives the same annuity."""
        from scipy.optimize import newton

        (start, faded, *full), ages = kinds[:, :, None], np.arange(OLDEST_LIFE + 1)
        forces = np.interp(ages, self._forces.index, self._forces) * (ages >= start)
        discounts = (1 + interest) ** (start - ages) * (ages >= start)

        def annuities(logs: FloatArray) -> FloatArray:
            return (discounts * np.exp(-np.cumsum(forces * np.exp(logs), axis=1))).sum(axis=1)

        fading = sum((x - faded) * _strength(ages, s) for x, s in zip(full, spans, strict=True))
        wanted = annuities(faded + fading)
        return np.ravel(newton(lambda x: annuities(np.reshape(x, (-1, 1))) - wanted, faded[:, 0]))

    def __repr__(self) -> str:
        shown = self.table[["actual", "multiplier", "lower", "upper"]]
        return f"<Factors>\n{shown.to_string(float_format='{:,.3f}'.format)}"


def _checked_fades(fade: Any, names: Sequence[str]) -> dict[str, Fade]:
    fades = (
        fade if isinstance(fade, Mapping) else {} if fade is None else dict.fromkeys(names, fade)
    )
    ends = {name: numbers("fade", span) for name, span in fades.items()}
    wrong = any(span.shape != (2,) or span[0] >= span[1] for span in ends.values())
    if wrong or fades.keys() - {*names} or (fades and "age" in names):
        text = f"fade is {fade!r:.60}, and the factors are {names}."
        raise MortcoreError(text, "Give two rising ages, such as 65 and 100, and no factor of age.")
    return {name: (float(first), float(last)) for name, (first, last) in ends.items()}


def _check_levels(margins: Mapping[str, pd.DataFrame], shrink: float) -> None:
    for name, margin in margins.items():
        deaths = margin.get("deaths", margin["actual"])
        if FORM.heading(name).role == "id":
            raise MortcoreError(f"{name!r} tells people apart, and so is no rating factor.")
        if len(margin) > min(_MOST_LEVELS, max(deaths.sum(), 2)):
            text = f"{name!r} has {len(margin):,} levels, for {deaths.sum():,.0f} deaths."
            raise MortcoreError(text, "Group them into fewer.")
        if not deaths.any() or (not shrink and not margin["actual"].all()):
            empty = a_few([repr(level) for level in margin.index[margin["actual"] == 0]])
            remedy = Remedy("Join it to another level, or pass {shrink}.", shrink=25)
            raise MortcoreError(f"Nobody died whose {name} is {empty}.", remedy)


def _strength(ages: Any, span: Fade) -> FloatArray:
    """How much of an effect is left in the middle of each year of age."""
    return np.interp(np.asarray(ages) + 0.5, span, [1, 0])


def _wald(logs: FloatArray, covariance: FloatArray, tested: Any) -> tuple[float, int, float]:
    """The statistic that the `tested` logs are equal, its degrees of freedom and its p-value."""
    from scipy.special import chdtrc

    contrasts = np.diff(np.eye(len(logs))[tested], axis=0)
    gaps = contrasts @ logs
    statistic = float(gaps @ np.linalg.solve(contrasts @ covariance @ contrasts.T, gaps))
    return statistic, len(gaps), chdtrc(len(gaps), statistic)


def _column(members: pd.DataFrame, name: str) -> pd.Series:
    """The members' column that has a factor's heading or its role."""
    headings = [FORM.understood(FORM.heading(label)) for label in members.columns]
    role = FORM.heading(name).role
    named = [at for at, h in enumerate(headings) if h.text.casefold() == name.casefold()]
    places = named or [at for at, h in enumerate(headings) if role and h.role == role]
    if len(places) != 1:
        raise MortcoreError(f"The members have {len(places)} columns for {name!r}.", "Give one.")
    if (found := headings[places[0]]).unit or {*found.qualifiers} & {*PERIODS} - {"yearly"}:
        raise MortcoreError(f"The members' {found.text!r} is not whole money a year. Convert it.")
    return members.iloc[:, places[0]]


def _spelling(cell: object) -> str:
    """One text for 3, 3.0 and "03"."""
    figure = number_in(cell, ".")
    return text_of(cell if figure is None else figure)
