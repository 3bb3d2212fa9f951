"""P-splines and Whittaker–Henderson, each choosing its smoothing, against SciPy.

The baselines start each fit from the last, and must reach the same criterion.
"""

from time import perf_counter

import pytest

import mortcore as mc
from tests.twins import penalised as twin

CASES = {
    "P-splines by BIC, 40 × 48 cells": (mc.PSpline(), "GBRTENW", (50, 89), 1970),
    "P-splines by BIC, 100 × 68 cells": (mc.PSpline(infant=False), "GBRTENW", (0, 99), 1950),
    "Whittaker–Henderson by likelihood, 40 × 48 cells": (
        mc.WhittakerHenderson(), "GBRTENW", (50, 89), 1970
    ),
    "Whittaker–Henderson by likelihood, 60 × 48 cells of Iceland": (
        mc.WhittakerHenderson(), "ISL", (30, 89), 1970
    ),
}  # fmt: skip
GROUPS = [pytest.param(group, marks=pytest.mark.benchmark(group=group)) for group in CASES]


def case(hmd, group):
    model, code, ages, first = CASES[group]
    return model, hmd(code, "male").select(ages=ages, years=(first, 2017))


def criterion(model, data, factorise=twin.sparse_lu):
    if isinstance(model, mc.WhittakerHenderson):
        return twin.Twin(data.cells, factorise=factorise).laml
    bases = (twin.splines(at, len(at) // 5)(at) for at in (data.ages, data.years))
    return twin.Twin(data.cells, *bases).bic


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.ours(target=20)
def test_fit(benchmark, hmd, group):
    model, data = case(hmd, group)
    assert benchmark.pedantic(model.fit, (data,), rounds=15, warmup_rounds=1).converged


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.baseline("SciPy: sparse Kronecker matrices, and Nelder–Mead")
def test_sparse_twin(benchmark, hmd, group):
    model, data = case(hmd, group)
    least = benchmark.pedantic(lambda: twin.best(criterion(model, data)), rounds=2)
    ours = criterion(model, data)(model.fit(data).model.smoothing)
    assert least - 0.01 < ours < least + 1e-5


def test_against_banded_lapack(hmd, record):
    """The same search, once the sparse factorisation is replaced by LAPACK's banded one."""
    model, data = case(hmd, "Whittaker–Henderson by likelihood, 40 × 48 cells")

    def seconds(run):
        start = perf_counter()
        run()
        return perf_counter() - start

    ours = min(seconds(lambda: model.fit(data)) for _ in range(10))
    banded = min(
        seconds(lambda: twin.best(criterion(model, data, twin.banded_cholesky))) for _ in range(3)
    )
    record.figure(
        "Whittaker–Henderson, 40 × 48 cells, against SciPy with a banded Cholesky factor",
        f"{banded / ours:.0f} times faster",
    )
