"""The extra starts of Renshaw–Haberman."""

import pytest

import mortcore as mc
from tests.storage.make_fixtures import FOLDER
from tests.surfaces import synthetic


def test_extra_starts_find_a_higher_peak_in_a_small_population(hmd):
    data = hmd("CHE", "male").select(ages=(60, 89), years=(1980, 2010)).clip_cohorts(3)
    usual, more = (mc.RenshawHaberman("free", few_deaths=n).fit(data) for n in (0, 2000))
    assert usual.converged
    assert more.converged
    assert more.loglik - usual.loglik == pytest.approx(14.1, abs=0.05)
    assert more.n_params == usual.n_params


@pytest.mark.parametrize("loading", ["constant", "free"])
def test_extra_starts_are_fixed_and_lose_nothing(loading):
    data = synthetic(3, exposure=5000).clip_cohorts(2)
    usual, more, again = (
        mc.RenshawHaberman(loading, extra_starts=n, few_deaths=0).fit_quietly(data)
        for n in (0, 6, 6)
    )
    assert (more.converged, more.loglik) >= (usual.converged, usual.loglik - 1e-9)
    assert more.rates.equals(again.rates)


@pytest.mark.parametrize(
    ("settings", "exposure", "starts"),
    [
        ({"cohort_loading": "free"}, 5000, 12),
        ({"cohort_loading": "free"}, 5_000_000, 0),
        ({"cohort_loading": "free", "few_deaths": 0}, 5000, 0),
        ({"cohort_loading": "free", "extra_starts": 2}, 5000, 2),
        ({}, 5000, 0),
    ],
)
def test_a_free_loading_takes_extra_starts_where_deaths_are_few(settings, exposure, starts):
    data = synthetic(3, exposure=exposure).clip_cohorts(2)
    fit = mc.RenshawHaberman(**settings).fit_quietly(data)
    asked = mc.RenshawHaberman(fit.model.cohort_loading, extra_starts=starts, few_deaths=0)
    assert fit.model.extra_starts == starts
    assert fit.rates.equals(asked.fit_quietly(data).rates)


def test_an_older_file_takes_no_extra_starts_when_it_is_fitted_again():
    assert mc.load(FOLDER / "format-1" / "renshaw-haberman.mort").model.few_deaths == 0
