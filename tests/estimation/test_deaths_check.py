"""Every fit says when its deaths disagree with those observed at some broad ages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from mortcore.kernels._likelihood import deaths_by_broad_age
from tests.models.groups.populations import population

AGES = np.arange(30, 95)


def with_excess(excess, first, last, exposure=1e5):
    """A Gompertz population, but for a factor at some ages that CBD cannot follow."""
    factor = np.where((first <= AGES) & (last >= AGES), excess, 1)[:, None]
    return population(1, ages=AGES, exposure=exposure, excess=factor, level=-1)


@pytest.mark.parametrize("family", [0, 1])
def test_the_kernel_sums_the_cells_that_have_weight_and_a_rate(family):
    rng = np.random.default_rng(1)
    deaths, exposures, weights = rng.uniform(0, 2, (3, 7, 11))
    predictor, ages = rng.normal(-2, 1, (7, 11)), np.array([0, 1, 5, 10, 70, 80, 90])
    weights[2, 3], predictor[1, 1], predictor[5, 0] = 0, np.nan, -np.inf
    predictor = np.minimum(predictor, 0)
    rates = np.log1p(np.exp(predictor)) if family else np.exp(predictor)
    sums = np.where(np.isnan(rates), 0, weights * [deaths, exposures * rates]).sum(axis=2)
    rows = [(0, 0), (1, 3), (4, 6)]
    expected = [(first, last, *sums[:, first : last + 1].sum(axis=1)) for first, last in rows]
    found = deaths_by_broad_age(
        family, deaths, exposures, weights, predictor, ages, (1, 15, 40, 99)
    )
    assert_allclose(found, expected, rtol=0.002 if family else 1e-12)


@pytest.mark.parametrize("model", [mc.CBD(), mc.M7(), mc.LeeCarter(2), mc.Plat()], ids=repr)
def test_the_compiled_predictor_is_the_sum_of_its_terms(model):
    fit = model.fit_quietly(with_excess(1, 0, 0).clip_cohorts(3).exclude(years=[2000]))
    loadings, indices = fit.estimates["loadings"], fit.estimates["indices"]
    expected = loadings[0, :, None] + loadings[1 : len(indices) + 1].T @ indices
    if "effect" in fit.estimates:
        cohorts = fit.data.cell_labels("cohort")
        expected += loadings[-1, :, None] * fit.estimates["effect"][cohorts - cohorts.min()]
    assert_allclose(fit.predictor, expected, atol=1e-12)


def test_a_misfit_is_named_with_its_counts_and_kept_in_the_notes():
    data = with_excess(2, 30, 39)
    with pytest.warns(mc.DataWarning["deaths-misfit"], match="at ages 30–39") as caught:
        fit = mc.CBD().fit(data)
    assert fit.notes == (caught[0].message.note,)
    assert f"where there were {data.deaths.loc[:39].to_numpy().sum():,.0f}" in fit.notes[0]


def test_a_misfit_that_is_small_or_could_be_chance_is_not_reported():
    assert not mc.CBD().fit(with_excess(1.2, 30, 39)).notes
    assert not mc.CBD().fit(with_excess(2, 30, 39, exposure=200.0)).notes


def test_less_is_tolerated_at_pension_ages():
    fit = mc.CBD().fit(with_excess(1, 0, 0))
    for first, last, codes in ((40, 64, []), (65, 84, ["deaths-misfit"])):
        moved = type(fit)(fit.model, with_excess(1.2, first, last), fit.estimates, n_params=1)
        moved.check_deaths()
        assert [note.code for note in moved.notes] == codes


def test_a_group_names_the_population_that_it_misfits():
    group = {"N": with_excess(1, 0, 0, 1e6), "S": with_excess(1.5, 85, 94)}
    fit = mc.LiLee().fit_quietly(group)
    fit["S"].data = with_excess(2, 85, 94)
    fit.check_deaths()
    assert [note.subject for note in fit.notes if note.code == "deaths-misfit"] == ["S"]


def test_a_group_model_checks_as_it_fits():
    nation = with_excess(2, 30, 39, 1e6).renamed("N")
    with pytest.warns(mc.DataWarning["deaths-misfit"]):
        mc.Hierarchical("N", mc.CBD()).fit({"N": nation, "S": with_excess(2, 30, 39)})
