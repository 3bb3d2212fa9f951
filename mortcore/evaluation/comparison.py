"""Compares fits to the same data: by information criteria, or by a likelihood-ratio test."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mortcore._calls import explained
from mortcore._checks import whole_number
from mortcore._notes import warn
from mortcore._replication import thread_map
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.families import FAMILIES
from mortcore.estimation.fit import Fit
from mortcore.estimation.resampling import Resampler

if TYPE_CHECKING:
    import pandas as pd


@explained("compare([one_fit, another])")
def compare(fits: Mapping[str, Fit[Any]] | Iterable[Fit[Any]]) -> pd.DataFrame:
    """Rank fits by their information criteria.

    Likelihoods compare only on the same cells and under the same distribution. Fits that differ
    in either are ranked in separate groups, with a warning and a `group` column.

    Parameters
    ----------
    fits : list or dict of Fit
        The keys of a dict name the rows.

    Returns
    -------
    pandas.DataFrame
        A row of criteria and errors for each fit, with the lowest BIC first.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> table = mc.compare([mc.LeeCarter().fit(data), mc.CBD().fit(data)])
    >>> int(table.loc["CBD", "n_params"])
    60
    """
    import pandas as pd

    named = named_fits(fits)
    groups: dict[tuple[Any, ...], int] = {}
    rows = {
        name: {
            "group": groups.setdefault(comparison_key(fit), len(groups) + 1),
            **{key: getattr(fit, key) for key in ("loglik", "deviance", "n_params", "n_obs")},
            "aic": fit.aic,
            "bic": fit.bic,
            **fit.errors(),
            "residual_variance": fit.residual_variance(),
            "converged": fit.converged,
        }
        for name, fit in named.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    table = table.sort_values(["group", "bic"], kind="stable")
    if len(groups) == 1:
        return table.drop(columns="group")
    sides = " against ".join(", ".join(map(str, part.index)) for _, part in table.groupby("group"))
    text = (
        f"These fits differ in their cells or their distribution ({sides}), so their criteria "
        "compare only within each group."
    )
    warn(Note("incomparable-fits", text, "Fit the same data with the same kind of family."))
    return table


def named_fits(fits: Mapping[str, Fit[Any]] | Iterable[Fit[Any]]) -> dict[str, Fit[Any]]:
    """The fits by their keys, or by their models' names."""
    listed = fits.values() if isinstance(fits, Mapping) else fits
    given = list(listed) if isinstance(listed, Iterable) else []
    if not given or not all(isinstance(fit, Fit) for fit in given):
        raise MortcoreError("Give a list or a dict of fits, each made by a model's .fit(data).")
    if isinstance(fits, Mapping):
        return dict(fits)
    names = [type(fit.model).__name__ for fit in given]
    totals, seen, named = Counter(names), Counter[str](), {}
    for name, fit in zip(names, given, strict=True):
        seen[name] += 1
        named[name if totals[name] == 1 else f"{name} {seen[name]}"] = fit
    return named


def comparison_key(fit: Fit[Any]) -> tuple[Any, ...]:
    """A key that is equal for fits whose likelihoods compare, whichever axis runs across."""
    used = fit.data.cells.weights > 0
    return FAMILIES[fit.family].distribution, *(plane[used].tobytes() for plane in fit.data.cells)


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """The test of a fit against a larger one. Made by `likelihood_ratio_test`."""

    statistic: float
    """Twice the gain in log-likelihood."""
    degrees_of_freedom: int
    """How many more parameters the larger fit has."""
    p_value: float
    """From the chi-squared distribution."""
    optimistic: bool
    """Whether the larger model was searched for, which makes `p_value` too small."""
    bootstrap_p_value: float | None = None
    """From the simulated statistics, if there are any."""
    replicates: int = 0
    """How many simulated statistics there are."""
    failed: int = 0
    """Replicates left out because a fit was refused or did not converge."""

    def __repr__(self) -> str:
        lines = [
            f"Likelihood ratio {self.statistic:,.2f} on {self.degrees_of_freedom} degrees of "
            f"freedom: chi-squared p = {self.p_value:.3g}"
        ]
        if self.optimistic:
            lines.append("That p-value is optimistic, since the larger model was searched for.")
        if self.bootstrap_p_value is not None:
            lines.append(
                f"Parametric bootstrap p = {self.bootstrap_p_value:.3g} "
                f"({self.replicates:,} replicates, {self.failed:,} more failed)"
            )
        elif self.optimistic:
            lines.append("Pass replicates= for a parametric bootstrap that repeats the search.")
        return "\n".join(lines)


def likelihood_ratio_test(
    smaller: Fit[Any],
    larger: Fit[Any],
    *,
    replicates: int = 0,
    seed: int | None = None,
    workers: int | None = None,
) -> LikelihoodRatioTest:
    """Test a fit against a larger one that contains it. A small p-value favours the larger.

    Parameters
    ----------
    smaller, larger : Fit
        Fits to the same cells with the same family, of which the first is a special case.
    replicates : int
        If above 0, deaths are also simulated this many times from the smaller fit, and both models
        are fitted again, repeating any search for kinks or a pivot age.
    seed : int, optional
        Repeats the same draws.
    workers : int, optional
        The number of threads, which does not change the result. By default, one for each core.

    Returns
    -------
    LikelihoodRatioTest
        The statistic and its p-values.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> mc.likelihood_ratio_test(mc.CBD().fit(data), mc.CBD(3).fit(data)).degrees_of_freedom
    30
    """
    from scipy.special import chdtrc

    whole_number("replicates", replicates, 0, 1_000_000)
    _check_nested(smaller, larger)
    statistic = max(2 * (larger.loglik - smaller.loglik), 0.0)
    freedom = round(larger.n_params - smaller.n_params)
    optimistic = larger.searched_model() is not None
    outcome = statistic, freedom, float(chdtrc(freedom, statistic)), optimistic
    if not replicates:
        return LikelihoodRatioTest(*outcome)
    resampler = Resampler(smaller, "parametric", seed)

    def simulate(number: int) -> float:
        data = resampler(number)
        try:
            low, high = (
                model.estimate(data, None) if (model := fit.searched_model()) else fit.refit(data)
                for fit in (smaller, larger)
            )
        except MortcoreError:
            return math.nan
        return 2 * (high.loglik - low.loglik) if low.converged and high.converged else math.nan

    simulated = np.array(thread_map(simulate, range(replicates), workers))
    kept = int(np.isfinite(simulated).sum())
    p_value = float(1 + (simulated >= statistic).sum()) / (1 + kept) if kept else math.nan
    return LikelihoodRatioTest(*outcome, p_value, kept, replicates - kept)


def _check_nested(smaller: Fit[Any], larger: Fit[Any]) -> None:
    named_fits([smaller, larger])
    if comparison_key(smaller) != comparison_key(larger) or smaller.family != larger.family:
        raise MortcoreError(
            f"The fits differ in their cells or their family ({smaller.family} on "
            f"{smaller.n_obs:,} cells, {larger.family} on {larger.n_obs:,}). Fit both to the same "
            "data with the same family=."
        )
    for fit in (smaller, larger):
        if not fit.converged:
            raise MortcoreError(f"{fit.title()} did not converge, so it cannot be tested.")
    if larger.n_params <= smaller.n_params:
        raise MortcoreError(
            f"The second fit has {larger.n_params:g} parameters and the first "
            f"{smaller.n_params:g}. Put the smaller model first."
        )
    if not larger.contains(smaller):
        raise MortcoreError(
            f"{smaller.model} is not a special case of {larger.model} fitted by maximum "
            "likelihood, so the test does not apply. Use compare and its BIC instead."
        )
