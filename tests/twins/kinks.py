"""Kinked CBD in plain NumPy: a GLM for each year, and every set of kinks tried in turn.

It shares nothing with the kernels: its basis is 1, x and hinges, and it bounds nothing.
"""

from functools import cache
from itertools import combinations

import numpy as np
from scipy.special import gammaln, xlogy


def derivatives(family, eta, deaths, exposures):
    """Each cell's log-likelihood without its constant, its score and its expected curvature."""
    odds = np.exp(eta)
    if family == "poisson-log":
        return deaths * eta - exposures * odds, deaths - exposures * odds, exposures * odds
    rate, q = np.log1p(odds), odds / (1 + odds)
    if family == "poisson-logit":
        slope = q / rate
        loglik = deaths * np.log(rate) - exposures * rate
        return loglik, deaths * slope - exposures * q, exposures * q * slope
    lives = np.maximum(exposures + deaths / 2, deaths)
    return deaths * eta - lives * rate, deaths - lives * q, lives * q / (1 + odds)


def project(design, weights, pulls, regular):
    """The weighted least-squares fit to `pulls / weights`; quickly if `regular`, of full rank."""
    if regular:
        return design @ np.linalg.solve((design.T * weights) @ design, pulls @ design)
    root = np.sqrt(weights)
    return design @ np.linalg.lstsq(design * root[:, None], pulls / root, rcond=None)[0]


def fit_glm(family, design, deaths, exposures, regular):
    """The maximum log-likelihood, by scoring with step halving. Weights are already applied."""
    start = np.log((deaths + 0.5) / exposures)
    eta = project(design, deaths + 0.5, (deaths + 0.5) * start, regular)
    terms, score, curvature = derivatives(family, eta, deaths, exposures)
    loglik = terms.sum()
    for _ in range(500):
        step = project(design, curvature, score, regular)
        if score @ step < 1e-9:
            return loglik
        while True:
            trial = np.clip(eta + step, -300, 300)
            terms, score, curvature = derivatives(family, trial, deaths, exposures)
            if terms.sum() >= loglik - 1e-9:
                break
            step /= 2
        eta, loglik = eta + step, terms.sum()
    raise AssertionError("the twin did not converge")


class Twin:
    """Log-likelihoods of sets of kinks. A year is fitted once for each set that it can see."""

    def __init__(self, data, family="poisson-logit", joined=True):
        self.family, self.joined, self.years = family, joined, []
        deaths, exposures, weights = data.cells
        for column, year in enumerate(data.years):
            used = weights[:, column] > 0
            weight = weights[used, column]
            if used.any():
                cells = weight * deaths[used, column], weight * exposures[used, column]
                self.years.append((year - data.ages[used], *cells))
        self.poisson_constant = np.sum(weights * (xlogy(deaths, exposures) - gammaln(deaths + 1)))
        self.fit_year = cache(self.fit_year)

    def design(self, year, kinks):
        cohorts = self.years[year][0]
        older_by = np.array(kinks, dtype=float) - cohorts[:, None]
        jumps = [] if self.joined else [older_by > 0]
        line = np.ones(len(cohorts)), cohorts.mean() - cohorts
        return np.column_stack([*line, np.maximum(older_by, 0), *jumps])

    def fit_year(self, year, kinks):
        cohorts, deaths, exposures = self.years[year]
        unbroken = cohorts[0] - cohorts[-1] + 1 == len(cohorts) > 1
        regular = self.joined and unbroken and deaths.all()
        return fit_glm(self.family, self.design(year, kinks), deaths, exposures, regular)

    def visible(self, year, kinks):
        cohorts = self.years[year][0]
        return tuple(kink for kink in kinks if cohorts[-1] < kink < cohorts[0] + (not self.joined))

    def loglik(self, kinks):
        """Without its constant."""
        years = range(len(self.years))
        return sum(self.fit_year(year, self.visible(year, kinks)) for year in years)

    def n_params(self, kinks):
        years = range(len(self.years))
        return sum(np.linalg.matrix_rank(self.design(year, kinks)) for year in years)

    def candidates(self):
        return sorted({int(cohort) for cohorts, _, _ in self.years for cohort in cohorts[1:-1]})

    def ranking(self, count, candidates=None, min_gap=1):
        """Every allowed set's gain over straight lines, best first."""
        sets = combinations(candidates or self.candidates(), count)
        plain = self.loglik(())
        gains = {
            kinks: self.loglik(kinks) - plain for kinks in sets if all(np.diff(kinks) >= min_gap)
        }
        return dict(sorted(gains.items(), key=lambda item: -item[1]))
