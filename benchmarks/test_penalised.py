"""P-splines and Whittaker–Henderson, each choosing its smoothing, against SciPy.

The baselines start each fit from the last, and must reach the same criterion.
"""

import pytest

import mortcore as mc
from benchmarks.results import in_turn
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


def case(hmd, group):
    model, code, ages, first = CASES[group]
    return model, hmd(code, "male").select(ages=ages, years=(first, 2017))


def criterion(model, data, factorise=twin.sparse_lu):
    if isinstance(model, mc.WhittakerHenderson):
        return twin.Twin(data.cells, factorise=factorise).laml
    bases = (twin.splines(at, len(at) // 5)(at) for at in (data.ages, data.years))
    return twin.Twin(data.cells, *bases).bic


@pytest.mark.parametrize("group", CASES)
def test_against_the_sparse_twin(hmd, record, group):
    model, data = case(hmd, group)
    fit, least = model.fit(data), twin.best(criterion(model, data))
    assert fit.converged
    assert least - 0.01 < criterion(model, data)(fit.model.smoothing) < least + 1e-5
    ours, theirs = in_turn(lambda: model.fit(data), lambda: twin.best(criterion(model, data)), 7)
    record.ours(group, ours, target=20)
    record.baseline(group, "SciPy: sparse Kronecker matrices, and Nelder–Mead", theirs)


def test_against_banded_lapack(hmd, record):
    """The same search, once the sparse factorisation is replaced by LAPACK's banded one."""
    model, data = case(hmd, "Whittaker–Henderson by likelihood, 40 × 48 cells")
    ours, banded = in_turn(
        lambda: model.fit(data), lambda: twin.best(criterion(model, data, twin.banded_cholesky)), 5
    )
    record.figure(
        "Whittaker–Henderson, 40 × 48 cells, against SciPy with a banded Cholesky factor",
        f"{banded / ours:.0f} times faster",
    )
