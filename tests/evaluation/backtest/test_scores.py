import numpy as np
import pytest

import mortcore as mc
from mortcore.evaluation.backtest.scoring import SUMS, OriginForecast, PopulationScorer
from mortcore.projection.gaussian import Driver, Projection, from_rates, to_rates
from tests.twins import scores as twin

pytestmark = pytest.mark.kernel


def score(projection, deaths, exposures, level=0.95, lead=0, **surface):
    """The sums by year and by age, for outcomes that follow the origin 2000."""
    ages, horizon = deaths.shape
    surface.setdefault("ages", range(ages))
    deaths, exposures = (np.pad(a, [(0, 0), (1, 0)], "edge") for a in (deaths, exposures))
    # Put in afterwards, since a surface refuses the impossible counts that some tests need.
    empty = mc.Surface(0 * deaths, exposures, years=range(2000, 2001 + horizon), **surface)
    data = empty.with_deaths(deaths)
    by_year, by_age = np.full((horizon, len(SUMS)), np.nan), np.full((len(SUMS), ages), np.nan)
    missing = PopulationScorer(data, horizon, level).score(
        2000, OriginForecast(projection, lead), by_year, by_age
    )
    return dict(zip(SUMS, by_year.T, strict=True)), dict(zip(SUMS, by_age, strict=True)), missing


def spread_by_age(link, rates, spreads):
    driver = Driver(np.array([spreads]), np.ones((rates.shape[1], 1)))
    return Projection(link, from_rates(link, rates), (driver,), {})


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_limits_leave_the_right_chance_in_each_tail_from_tiny_to_huge_counts(link, level):
    means, spreads = (
        grid.ravel() for grid in np.meshgrid([0.02, 1, 6, 23, 30, 70, 3000], [0, 0.03, 0.2, 0.8])
    )
    projection = spread_by_age(link, np.full((len(means), 1), 0.15), spreads)
    exposures, tail = means[:, None] / 0.15, (1 - level) / 2

    # The interval scores of no deaths and of very many give the two limits away.
    none, many = (
        score(projection, np.full(exposures.shape, deaths), exposures, level)[1]["interval_score"]
        for deaths in (0, 1e6 - 0.5)
    )
    system = [[1 / tail - 1, 1], [-1, 1 - 1 / tail]]
    lower, upper = (
        np.exp(np.linalg.solve(system, [none + np.log(0.5) / tail, many - np.log(1e6) / tail]))
        - 0.5
    )

    for age, cell in enumerate(zip(projection.centre[:, 0], spreads, exposures[:, 0], strict=True)):
        for limit, wanted in ((lower[age], tail), (upper[age], 1 - tail)):
            chance = twin.chance_below(limit, link, *cell)
            if limit < 1e-6:  # the score holds a limit at zero deaths
                assert chance >= wanted
            else:
                assert chance == pytest.approx(wanted, abs=0.02 * tail)


@pytest.mark.parametrize("link", ["log", "logit"])
@pytest.mark.parametrize("mean", [0.05, 0.7, 4, 25, 200, 50_000])
@pytest.mark.parametrize(("level", "spread"), [(0.95, 0.0), (0.95, 0.3), (0.8, 0.1)])
def test_a_true_model_covers_at_its_level_whatever_the_counts(link, mean, level, spread):
    random, shape = np.random.default_rng(1), (200, 100)
    projection = spread_by_age(link, np.full(shape, 0.2), np.full(200, spread))
    exposures = np.full(shape, mean / 0.2)
    rates = to_rates(link, projection.centre + spread * random.standard_normal(shape))
    by_year, _, _ = score(projection, random.poisson(exposures * rates), exposures, level)
    error = np.sqrt(level * (1 - level) / rates.size)
    assert by_year["covered"].sum() / rates.size == pytest.approx(level, abs=3.5 * error)


def test_the_interval_score_is_lowest_for_the_true_spread():
    random, shape = np.random.default_rng(2), (100, 100)
    rates, exposures = np.full(shape, 0.01), np.full(shape, 1e5)
    deaths = random.poisson(exposures * rates * random.lognormal(0, 0.1, shape))
    totals = [
        score(spread_by_age("log", rates, np.full(100, s)), deaths, exposures)[0]["interval_score"]
        for s in (0.08, 0.1, 0.125)
    ]
    assert np.argmin(np.sum(totals, axis=1)) == 1


@pytest.mark.parametrize("lead", [0, 2])
def test_every_kind_of_driver_gives_the_projections_own_variance(lead):
    random, (ages, steps) = np.random.default_rng(3), (11, 5)
    drivers = (
        Driver(random.normal(0, 0.03, (ages, 2)).T, np.tri(steps)),
        Driver(random.normal(0, 0.03, (3, ages, steps)), random.normal(size=(steps, 2))),
        Driver(np.full((1, ages), 0.02), np.tri(ages + steps - 1), shifts=np.arange(ages)[::-1]),
    )
    projection = Projection("log", np.full((ages, steps), -4.0), drivers, {})
    exposures = np.full((ages, steps - lead), 1e14)
    _, by_age, _ = score(projection, exposures * np.exp(-4), exposures, lead=lead)
    widths = 2 * 1.959964 * np.sqrt(projection.variance())[:, lead:]
    np.testing.assert_allclose(by_age["interval_score"], widths.sum(axis=1), rtol=1e-6)


def test_life_expectancy_uses_the_bands_and_stops_at_the_open_group():
    rates, exposures = np.full((3, 1), 0.1), np.full((3, 1), 100.0)
    projection = spread_by_age("log", rates, np.zeros(3))
    deaths = np.array([[0.0], [0.0], [250.0]])
    by_year, by_age, _ = score(projection, deaths, exposures, ages=[80, 85, 90], open_ended=True)
    assert by_year["life_expectancy_error"] == pytest.approx((1 - np.exp(-1)) / 0.1 - 10)
    assert by_age["life_expectancy_error"][1:] == pytest.approx([5 - (1 - np.exp(-0.5)) / 0.1, 0])


def test_cells_without_data_or_forecast_are_left_out_and_the_latter_counted():
    rates, exposures = np.full((5, 1), 0.11), np.array([[100.0], [100], [0], [100], [100]])
    projection = spread_by_age("log", rates, np.full(5, 0.1))
    projection.centre[[0, 2]] = np.nan
    by_year, by_age, missing = score(
        projection, np.array([[10.0], [10], [0], [0], [10]]), exposures
    )
    assert missing == 1
    assert by_age["cells"].tolist() == [0, 1, 0, 1, 1]
    assert by_age["cells_with_deaths"].tolist() == [0, 1, 0, 0, 1]
    assert by_year["error"] == pytest.approx(0.2)
    at_age_1_alone = (1 - np.exp(-0.11)) / 0.11 - (1 - np.exp(-0.1)) / 0.1
    assert by_year["life_expectancy_error"] == pytest.approx(at_age_1_alone)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_absurd_forecasts_score_badly_but_never_nan(link):
    centre, spreads = (g.ravel() for g in np.meshgrid([-1e4, -50, -3, 50, 1e4], [0, 5, 1e3]))
    driver = Driver(spreads[None], np.ones((1, 1)))
    ones = np.ones((len(centre), 1))
    _, by_age, _ = score(Projection(link, centre[:, None], (driver,), {}), 50 * ones, 1e3 * ones)
    assert all(np.isfinite(sums).all() for sums in by_age.values())
    assert (by_age["absolute_error"][centre != -3] > 0.99).all()
    assert (by_age["interval_score"][centre != -3] > 4).all()


@pytest.mark.parametrize(
    "change",
    [
        {"centre": np.zeros((3, 2))},
        {"centre": np.zeros((4, 1))},
        {"drivers": (Driver(np.ones((1, 3)), np.ones((2, 1))),)},
        {"drivers": (Driver(np.ones((1, 4, 1)), np.ones((2, 1))),)},
        {"drivers": (Driver(np.ones((1, 4)), np.ones((1, 1))),)},
        {"drivers": (Driver(np.ones((1, 4)), np.ones((4, 1)), shifts=np.arange(4)),)},
    ],
)
def test_a_forecast_of_the_wrong_shape_is_refused(change):
    projection = Projection("log", np.zeros((4, 2)), (), {})._replace(**change)
    with pytest.raises(ValueError, match="ages and years"):
        score(projection, np.ones((4, 2)), np.ones((4, 2)))
