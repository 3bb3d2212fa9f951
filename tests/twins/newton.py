"""The engine in plain NumPy: Gauss–Newton on a dense Jacobian, with a pseudo-inverse."""

import numpy as np
from scipy import special, stats


def cell_terms(family, eta, deaths, exposures):
    """Each cell's log-likelihood, score and expected curvature."""
    if family == "binomial-logit":
        lives, q = np.maximum(exposures + deaths / 2, deaths), special.expit(eta)
        n, k = np.round(lives), np.round(deaths)
        constant = stats.binom.logpmf(k, n, 0.5) + n * np.log(2)
        loglik = deaths * np.log(q) + (lives - deaths) * np.log1p(-q) + constant
        return loglik, deaths - lives * q, lives * q * (1 - q)
    rate = np.exp(eta) if family == "poisson-log" else np.log1p(np.exp(eta))
    slope = rate if family == "poisson-log" else special.expit(eta)
    loglik = deaths * np.log(exposures * rate) - exposures * rate - special.gammaln(deaths + 1)
    return loglik, (deaths / rate - exposures) * slope, exposures * slope**2 / rate


def fit(family, data, level, period, cohort=None, offset=0.0):
    """(log-likelihood, rank, predictor in the weighted cells). A loading of None is estimated."""
    row, column = np.nonzero(data.cells.weights)
    deaths, exposures, weights = (plane[row, column] for plane in data.cells)
    offset = np.broadcast_to(offset, data.shape)[row, column]
    n_ages, n_years = data.shape
    by_age, by_year = np.eye(n_ages)[row], np.eye(n_years)[column]
    terms = [(by_year, loading) for loading in period]
    if cohort is not None:
        terms.append((np.eye(n_ages + n_years - 1)[column - row + n_ages - 1], cohort))
    a = np.zeros(n_ages)
    b = [np.linspace(1, 2, n_ages) ** i if t[1] is None else t[1] for i, t in enumerate(terms)]
    k = [np.zeros(design.shape[1]) for design, _ in terms]

    def predictor(a, b, k):
        parts = (b[i][row] * (design @ k[i]) for i, (design, _) in enumerate(terms))
        return offset + a[row] + sum(parts)

    def moved(step):
        pieces = iter(np.split(step, np.cumsum([block.shape[1] for block in blocks])))
        new_a = a + next(pieces) if level else a
        new_k = [values + next(pieces) for values in k]
        free = [loading is None for _, loading in terms]
        return new_a, [b[i] + next(pieces) if free[i] else b[i] for i in range(len(b))], new_k

    def loglik(parameters):
        return weights @ cell_terms(family, predictor(*parameters), deaths, exposures)[0]

    for iteration in range(2000):
        blocks = [by_age] * level + [
            design * b[i][row, None] for i, (design, _) in enumerate(terms)
        ]
        blocks += [
            by_age * (d @ k[i])[:, None] for i, (d, given) in enumerate(terms) if given is None
        ]
        if iteration == 0:
            curvature = deaths + 0.5
            score = curvature * (np.log(curvature / exposures) - offset)
        else:
            _, score, curvature = cell_terms(family, predictor(a, b, k), deaths, exposures)
        root = np.sqrt(weights * curvature)
        jacobian = np.hstack(blocks) * root[:, None]
        step, _, rank, _ = np.linalg.lstsq(jacobian, weights * score / root, rcond=1e-9)
        gain = np.sum((jacobian @ step) ** 2)
        while iteration and loglik(moved(step)) < loglik((a, b, k)) - 1e-9:
            step /= 2
        a, b, k = moved(step)
        if iteration and gain < 1e-13:
            return loglik((a, b, k)), rank, predictor(a, b, k)
    raise AssertionError("the twin did not converge")
