"""Penalised surfaces with SciPy's sparse matrices: the tests' oracle and the benchmarks' baseline.

Cells and coefficients are flat, with the ages running fastest.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import cho_factor, cho_solve, cho_solve_banded, cholesky_banded
from scipy.optimize import minimize
from scipy.sparse.linalg import splu
from scipy.special import xlogy


def splines(points, segments, extra=0):
    """Cubic B-splines over the range and 1% at each end, and a function giving them anywhere."""
    margin = 0.01 * np.ptp(points)
    step = (np.ptp(points) + 2 * margin) / segments
    knots = points[0] - margin + step * np.arange(-3, segments + extra + 4)
    return lambda at: BSpline.design_matrix(np.asarray(at, float), knots, 3).toarray()


def sparse_lu(matrix):
    """Each factorisation gives a solver and the log determinant."""
    factor = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return factor.solve, np.log(factor.U.diagonal()).sum()


def dense_cholesky(matrix):
    factor = cho_factor(matrix.toarray(), check_finite=False)
    return lambda b: cho_solve(factor, b, check_finite=False), 2 * np.log(
        factor[0].diagonal()
    ).sum()


def banded_cholesky(matrix):
    lower = sparse.tril(matrix)
    bands = np.zeros(((lower.row - lower.col).max() + 1, matrix.shape[0]), order="F")
    bands[lower.row - lower.col, lower.col] = lower.data
    factor = cholesky_banded(bands, overwrite_ab=True, lower=True, check_finite=False), True
    return lambda b: cho_solve_banded(factor, b, check_finite=False), 2 * np.log(factor[0][0]).sum()


class Twin:
    """Poisson deaths on the Kronecker product of two bases. Each fit starts from the last."""

    def __init__(self, cells, down=None, across=None, order=(2, 2), factorise=dense_cholesky):
        deaths, exposures, weights = (np.ravel(each, "F") for each in cells)
        self.deaths, self.exposures, self.shape = (
            weights * deaths,
            weights * exposures,
            cells[0].shape,
        )
        down = np.eye(self.shape[0]) if down is None else down
        across = np.eye(self.shape[1]) if across is None else across
        self.basis = sparse.kron(sparse.csr_array(across), sparse.csr_array(down), "csr")
        sizes = down.shape[1], across.shape[1]
        steps = [np.diff(np.eye(size), q, axis=0) for size, q in zip(sizes, order, strict=True)]
        by_age, by_year = (sparse.csr_array(step.T @ step) for step in steps)
        self.penalties = (
            sparse.kron(sparse.identity(sizes[1]), by_age, "csr"),
            sparse.kron(by_year, sparse.identity(sizes[0]), "csr"),
        )
        self.spectra = [
            np.append(np.linalg.eigvalsh(step @ step.T), np.zeros(size - len(step)))
            for step, size in zip(steps, sizes, strict=True)
        ]
        self.factorise, self.turned = factorise, self.basis.T.tocsr()
        self.pointwise = self.basis.nnz == len(deaths)
        self.expected = self.deaths + 0.1 * (self.exposures > 0)
        self.log_rates = np.log((self.expected + 1e-300) / (self.exposures + 1e-300))

    def fit(self, smoothing, tolerance=1e-9):
        self.penalty = smoothing[0] * self.penalties[0] + smoothing[1] * self.penalties[1]
        for _ in range(100):
            self.curvature = sparse.diags_array(self.expected)
            if not self.pointwise:
                self.curvature = self.turned @ (self.curvature @ self.basis)
            self.solve, self.log_determinant = self.factorise(self.curvature + self.penalty)
            side = self.expected * (self.log_rates - 1) + self.deaths
            self.coefficients = self.solve(self.turned @ side)
            before, self.log_rates = self.log_rates, self.basis @ self.coefficients
            self.expected = self.exposures * np.exp(self.log_rates)
            if np.abs(self.log_rates - before).max() < tolerance:
                break
        gaps = xlogy(self.deaths, self.deaths / (self.expected + 1e-300)) - self.deaths
        self.deviance = 2 * (gaps + self.expected).sum()
        return self

    def table(self, flat):
        return flat.reshape(self.shape, order="F")

    def covariance(self):
        return self.solve(np.eye(len(self.coefficients)))

    def variances(self):
        return self.table(self.basis.multiply(self.basis @ self.covariance()).sum(axis=1))

    def dimension(self):
        return self.curvature.multiply(self.covariance()).sum()

    def bic(self, smoothing, tolerance=1e-9):
        self.fit(smoothing, tolerance)
        return self.deviance + np.log(np.count_nonzero(self.exposures)) * self.dimension()

    def laml(self, smoothing, tolerance=1e-9):
        self.fit(smoothing, tolerance)
        prior = np.add.outer(smoothing[0] * self.spectra[0], smoothing[1] * self.spectra[1])
        misfit = self.deviance + self.coefficients @ (self.penalty @ self.coefficients)
        constant = np.count_nonzero(prior == 0) * np.log(2 * np.pi)
        return (misfit + self.log_determinant - np.log(prior[prior > 0]).sum() - constant) / 2


def best(criterion):
    """The least of a twin's criterion, to about 0.0001, by Nelder and Mead's search."""
    start = np.log([[1e3, 1e3], [1e2, 1e3], [1e3, 1e2]])
    options = {"initial_simplex": start, "fatol": 1e-4, "xatol": np.inf}
    return minimize(
        lambda logs: criterion(np.exp(logs), 1e-5), start[0], method="Nelder-Mead", options=options
    ).fun
