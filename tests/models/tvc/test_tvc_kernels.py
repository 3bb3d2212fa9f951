"""TVC's compiled loops against least squares and extrapolation written out in full."""

import re

import numpy as np
import pytest

import mortcore as mc
from mortcore.kernels import _extrapolation, _local_linear
from mortcore.models.tvc.local_linear import Logits
from tests.models.panels import KINDS, from_logits, noisy, straight_logits
from tests.twins import smoothing as twin

pytestmark = pytest.mark.kernel
KERNELS = ["epanechnikov", "gaussian"]


def test_logits_are_exact_from_tiny_rates_to_huge_ones():
    rates = np.concatenate([np.geomspace(1e-12, 600, 495), [0.999, 1, 1.001, 2, 40]]).reshape(
        20, -1
    )
    logits = np.empty(rates.shape)
    _local_linear.observe(rates, np.ones(rates.shape), np.ones(rates.shape), logits)
    np.testing.assert_allclose(logits, np.log(np.expm1(rates)), rtol=1e-14, atol=5e-14)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("order", "bandwidth"), [(1, 2.5), (2, 4.0), (5, 6.3), (3, 500.0)])
def test_fit_is_direct_weighted_least_squares(kind, kernel, order, bandwidth):
    data = noisy(kind)
    fit = mc.TVC(order, bandwidth, 10, kernel).fit_quietly(data)
    logits, weights = twin.observed_logits(data)
    basis, years = twin.paper_basis(data.ages, order), np.flatnonzero(weights.any(axis=0))
    direct = [twin.direct_fit(logits, weights, basis, t, bandwidth, kernel) for t in years]
    levels, slopes, leverages = map(np.array, zip(*direct, strict=True))
    paths = np.column_stack(list(fit.params.values()))
    np.testing.assert_allclose(paths[years], np.hstack([levels, slopes]), rtol=0, atol=1e-9)
    np.testing.assert_allclose(fit.q.iloc[:, years], 1 / (1 + np.exp(-basis @ levels.T)), rtol=1e-9)
    assert fit.n_params == pytest.approx(leverages.sum(), rel=1e-9)
    assert np.isnan(np.delete(paths, years, axis=0)).all()


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("leave_out", ["year", "cell", "age"])
def test_cross_validation_equals_real_refits(kind, kernel, leave_out):
    data = noisy(kind, ages=7, years=12)
    fit = mc.TVC(3, None, 10, kernel, leave_out).fit_quietly(data)
    curve, basis = fit.bandwidth_curve, twin.paper_basis(data.ages, 3)
    assert fit.model.bandwidth == curve.idxmin()
    for bandwidth in (fit.model.bandwidth, 11.0):
        refits = twin.score_by_refits(
            *twin.observed_logits(data), basis, bandwidth, kernel, leave_out
        )
        assert curve[bandwidth] == pytest.approx(refits, rel=1e-9)


@pytest.mark.parametrize("leave_out", ["year", "cell", "age"])
@pytest.mark.parametrize("kind", ["complete", "gaps"])
def test_both_paths_agree_where_both_apply(kind, leave_out):
    fast, general = Logits(noisy(kind)), Logits(noisy(kind))
    assert fast.separable
    general.separable = False
    ours, theirs = (logits.smooth(4, None, False, leave_out) for logits in (fast, general))
    np.testing.assert_allclose(ours.curve, theirs.curve, rtol=1e-9)
    np.testing.assert_allclose(ours.paths, theirs.paths, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("kind", "vectorised"), [("complete", twin.separable_fit), ("weighted", twin.general_fit)]
)
def test_the_whole_curve_matches_the_vectorised_twin(kind, vectorised):
    data = noisy(kind, years=41)
    fit = mc.TVC(order=4).fit(data)
    scores, logits = vectorised(data, 4, fit.bandwidth_curve.index.to_numpy())
    np.testing.assert_allclose(fit.bandwidth_curve, scores, rtol=1e-9)
    np.testing.assert_allclose(fit.rates, np.log1p(np.exp(logits)), rtol=1e-9)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(
    "data",
    [noisy(), noisy().exclude(years=range(1981, 1985)), noisy().clip_cohorts(7)],
    ids=["complete", "lone year", "thin corners"],
)
def test_too_small_a_bandwidth_is_refused_with_the_smallest_that_works(data, kernel):
    with pytest.raises(mc.MortcoreError, match="smallest that works") as refusal:
        mc.TVC(4, 0.01, 10, kernel).fit_quietly(data)
    smallest = float(re.search(r"is ([\d.]+)\.$", str(refusal.value))[1])
    assert np.isfinite(mc.TVC(4, smallest, 10, kernel).fit_quietly(data).loglik)
    with pytest.raises(mc.MortcoreError):
        mc.TVC(4, smallest - 0.25, 10, kernel).fit_quietly(data)


def own_coefficients(data, order):
    logits, weights = twin.observed_logits(data)
    ages, basis = weights.any(axis=1), twin.paper_basis(data.ages, order)
    series = np.linalg.lstsq(basis[ages], logits[ages], rcond=None)[0].T
    series[~weights.any(axis=0)] = np.nan
    return basis, series


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kind", ["complete", "gaps"])
@pytest.mark.parametrize("order", [1, 5])
def test_forecast_is_the_blend_of_recursive_extrapolations(kind, kernel, order):
    data, blend = noisy(kind), ((3.5, 1.0), (9.0, 2.0), (60.0, 1.0))
    forecast = mc.TVC(order, 5, blend, kernel).fit_quietly(data).forecast(30)
    basis, series = own_coefficients(data, order)
    paths = sum(weight / 4 * twin.extrapolate(series, 30, h, kernel) for h, weight in blend)
    np.testing.assert_allclose(forecast.rates, np.log1p(np.exp(basis @ paths.T)), rtol=1e-9)
    np.testing.assert_allclose(forecast.indices["k1"].iloc[-30:], paths[:, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("selection", "origins"), [("average", [9, *range(11, 21)]), ("holdout", [17])]
)
def test_order_curve_is_the_error_of_real_past_forecasts(selection, origins):
    data = noisy(years=22).exclude(years=1990)
    curve = mc.TVC(selection=selection, horizon=4).fit(data).order_curve
    logits, _ = twin.observed_logits(data)
    for order, bandwidth in [(1, 4.0), (3, 8.0), (8, 40.0)]:
        basis, series = own_coefficients(data, order)
        errors = [
            basis @ forecast - logits[:, year]
            for origin in origins
            for year, forecast in enumerate(
                twin.extrapolate(series[: origin + 1], 4, bandwidth), origin + 1
            )
            if year < 22 and year != 10
        ]
        assert curve.loc[order, bandwidth] == pytest.approx(np.mean(np.square(errors)), rel=1e-8)


def test_shocks_match_past_errors_less_their_noise():
    series = np.random.default_rng(1).normal(size=(30, 3)).cumsum(axis=0) @ np.tri(3)
    origins, noise, mixing = np.arange(9, 29), np.array([0.0, 2.0, 1e6]), np.empty((3, 3))
    extrapolator = _extrapolation.Extrapolator(series, np.array([6.0]), False, 5)
    count = extrapolator.shocks(origins, 5, np.ones(1), noise, 10, mixing)
    past = [
        (step, forecast - series[origin + step])
        for origin in origins
        for step, forecast in enumerate(twin.extrapolate(series[: origin + 1], 5, 6), 1)
        if origin + step < 30
    ]
    steps, errors = map(np.array, zip(*past, strict=True))
    signal = np.sqrt(np.maximum(1 - noise / np.mean(errors**2, axis=0), 0.1))
    expected = (errors * signal).T @ (errors * signal) / np.sum(steps + steps**2 / 10)
    assert count == len(steps)
    np.testing.assert_allclose(mixing.T @ mixing, expected, rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_straight_paths_are_recovered_through_any_mask(seed):
    random = np.random.default_rng(seed)
    ages, years = random.integers(8, 20), random.integers(8, 35)
    truth = straight_logits(ages, years + 10)
    weights = (random.random((ages, years)) > 0.15) * random.uniform(0.5, 2, (ages, years))
    fit = mc.TVC(order=3).fit(from_logits(truth[:, :years], weights=weights))
    both = np.hstack([fit.rates, fit.forecast(10).rates])
    np.testing.assert_allclose(both, np.log1p(np.exp(truth)), rtol=1e-8)
