"""The extra starts of Renshaw–Haberman."""

import pytest

import mortcore as mc
from tests.surfaces import synthetic


def test_extra_starts_find_a_higher_peak_in_a_small_population(hmd):
    data = hmd("CHE", "male").select(ages=(60, 89), years=(1980, 2010)).clip_cohorts(3)
    usual, more = (mc.RenshawHaberman("free", extra_starts=n).fit(data) for n in (0, 12))
    assert usual.converged
    assert more.converged
    assert more.loglik - usual.loglik == pytest.approx(14.1, abs=0.05)
    assert more.n_params == usual.n_params


@pytest.mark.parametrize("loading", ["constant", "free"])
def test_extra_starts_are_fixed_and_lose_nothing(loading):
    data = synthetic(3, exposure=5000).clip_cohorts(2)
    usual, more, again = (
        mc.RenshawHaberman(loading, extra_starts=n).fit_quietly(data) for n in (0, 6, 6)
    )
    assert (more.converged, more.loglik) >= (usual.converged, usual.loglik - 1e-9)
    assert more.rates.equals(again.rates)
