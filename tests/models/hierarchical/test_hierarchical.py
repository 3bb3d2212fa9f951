"""Regions and schemes beside their whole, on synthetic data whose truth is known."""

import json
import re
import zipfile
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mortcore as mc
from tests.models.groups.populations import YEARS, ignoring, population

AGES = np.arange(60, 90)
QUICK = mc.Hierarchical("N", mc.LeeCarter())


def part(seed, name, sex="male", exposure=2e4, **settings):
    return population(seed, name, sex, exposure, **{"ages": AGES} | settings)


def summed(parts, name="N"):
    deaths, exposures, _ = sum(np.array(each.cells) for each in parts)
    first = next(iter(parts))
    return mc.Surface(deaths, exposures, ages=first.ages, years=YEARS, name=name, sex=first.sex)


def banded(data):
    sums = (table.groupby(data.ages // 5 * 5).sum() for table in (data.deaths, data.exposures))
    return mc.Surface(*sums, name=data.name, sex=data.sex)


def sample(data, share, seed, risk=1.0, years=None):
    """A scheme that is a share of `data`, at `risk` times its rates."""
    data = data.select(years=years)
    deaths = np.random.default_rng(seed).poisson(data.cells.deaths * share * risk)
    return mc.Surface(data.labelled(deaths), data.exposures * share, sex=data.sex, name="S")


@cache
def country(count=4, sex="male"):
    """Regions whose sizes, levels and ages differ, and their sum."""
    tilts = [np.exp(0.03 * (n % 3 - 1) * (AGES[:, None] - 75)) for n in range(count)]
    regions = {
        f"R{n} {sex}": part(n + 50 * len(sex), f"R{n}", sex, 6e4 / (1 + n) * tilt, level=n % 4 / 10)
        for n, tilt in enumerate(tilts)
    }
    return regions | {f"N {sex}": summed(regions.values())}


NATION = part(99, "N", exposure=1e6)


def correlation(one, other):
    """Along the last axis."""
    one, other = (each - each.mean(axis=-1, keepdims=True) for each in (one, other))
    return (one * other).mean(axis=-1) / (one.std(axis=-1) * other.std(axis=-1))


def risks(group, name="S", model=QUICK):
    return model.fit(group)[name].params["relative risk"]


@pytest.mark.parametrize(
    "model",
    [None, mc.LeeCarter(), mc.M6(), mc.TVC(), mc.Forecaster(mc.APC(), 20, jump_off="observed")],
    ids=repr,
)
@pytest.mark.parametrize("count", [2, 19])
@ignoring("years-not-shared")
def test_parts_add_up_to_a_whole_that_is_forecast_as_it_would_be_alone(model, count):
    *regions, _ = group = country(count)
    forecasts = mc.Hierarchical("N", model).fit(group).forecast(6)
    alone = model if isinstance(model, mc.Forecaster) else mc.Forecaster(model or mc.Ensemble())
    alone, paths = alone.forecast(group["N male"], 6), forecasts.simulate(100, seed=1)
    assert_allclose(forecasts["N male"].interval(), alone.interval(), rtol=1e-12)
    assert_allclose(paths["N male"].rates, alone.simulate(100, seed=1).rates, rtol=1e-9)

    shares = {name: (group[name].exposures / group["N male"].exposures)[2014] for name in regions}
    total = sum(forecasts[name].rates.mul(shares[name], axis=0) for name in regions)
    assert_allclose(total, alone.rates, rtol=1e-9)
    total = sum(paths[name].rates * shares[name].to_numpy()[:, None, None] for name in regions)
    assert correlation(total, paths["N male"].rates).min() > 0.99
    assert correlation(paths["R1 male"].rates, paths["N male"].rates).max() < 0.999


def test_with_no_whole_the_parts_are_added_up_by_sex():
    named = country() | country(sex="female")
    parts = {name: data for name, data in named.items() if data.name != "N"}
    fit, expected = mc.Hierarchical().fit(parts), mc.Hierarchical("N").fit(named).forecast(5)
    assert list(fit) == [*parts, "total female", "total male"]
    assert_allclose(fit["total male"].data.deaths, named["N male"].deaths)
    assert_allclose(fit.forecast(5)["R2 female"].rates, expected["R2 female"].rates)
    assert list(fit.model.fit(fit.data)) == list(fit)


def test_a_whole_that_is_taken_for_a_part_is_pointed_out():
    with pytest.warns(mc.DataWarning["whole-among-parts"], match='N male .* whole="N"'):
        mc.Hierarchical(model=mc.LeeCarter()).fit(country())


def test_parts_that_have_the_wholes_exposure_and_not_its_deaths_are_pointed_out():
    nation = country()["N male"]
    with pytest.warns(mc.DataWarning["parts-disagree"], match=r"\+10%"):
        QUICK.fit(country() | {"N male": nation.with_deaths(1.1 * nation.cells.deaths)})


def test_a_part_that_joins_late_is_no_change_in_the_total():
    old, new = part(1, "old", exposure=1e6), part(2, "new", exposure=1e6, level=0.5)
    with pytest.warns(mc.DataWarning["total-filled"], match="lack 30.0%"):
        fit = mc.Hierarchical(model=mc.CBD()).fit(
            {"old": old, "new": new.select(years=(2005, None))}
        )
    assert_allclose(fit["total male"].data.rates, summed([old, new]).rates, rtol=0.06)


def test_a_risk_is_shrunk_as_far_as_its_deaths_are_few():
    found = [
        risks({"N": NATION, "S": sample(NATION, share, 1, 0.6, (2010, None))}).mean()
        for share in (1e-6, 2e-5, 1e-2)
    ]
    assert found[0] > 0.9
    assert found[0] > found[1] + 0.03 > found[2] + 0.06
    assert found[2] == pytest.approx(0.6, abs=0.01)


def test_a_risk_follows_a_smooth_shape_and_the_recent_years():
    shape = np.linspace(0.6, 1.1, len(AGES))[:, None]
    scheme = sample(NATION, 0.05, 1, shape * np.where(YEARS < 2003, 1.2, 1))
    assert_allclose(risks({"N": NATION, "S": scheme}), shape[:, 0], rtol=0.04)


def test_a_few_unlucky_deaths_at_one_age_do_not_make_a_forecast_implausible():
    scheme = sample(NATION, 3e-5, 1, years=(2010, None))
    deaths = scheme.cells.deaths.copy()
    deaths[3] = 2, 2, 1, 2, 1  # against 1.7 expected in all
    assert not QUICK.fit({"N": NATION, "S": scheme.with_deaths(deaths)}).forecast(1).notes


def test_a_part_with_no_deaths_takes_the_wholes_rates():
    fit = QUICK.fit({"N": NATION, "S": sample(NATION, 1e-8, 1)})
    assert not fit["S"].data.cells.deaths.any()
    assert_allclose(fit.forecast(3)["S"].rates, fit.forecast(3)["N"].rates, rtol=0.02)
    assert "S" in fit.summary()


def test_a_banded_part_is_forecast_as_its_single_ages_are_and_still_adds_up():
    group = country() | {"R1 male": banded(country()["R1 male"])}
    forecasts, single = (QUICK.fit(each).forecast(5) for each in (group, country()))
    lives = country()["R1 male"].exposures[2014]
    deaths = single["R1 male"].rates.mul(lives, axis=0).groupby(AGES // 5 * 5).sum()
    assert_allclose(
        forecasts["R1 male"].rates * group["R1 male"].exposures[[2014]].values, deaths, 0.01
    )
    *regions, whole = (f.rate_array.T @ group[n].exposures[2014] for n, f in forecasts.items())
    assert_allclose(sum(regions), whole, rtol=0.001)


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.APC(), mc.TVC()], ids=repr)
@pytest.mark.parametrize(("ends", "lead"), [((2011, 2014), 3), ((2014, 2011), -3)])
def test_a_part_that_ends_apart_from_its_whole_moves_with_it_year_by_year(model, ends, lead):
    scheme = sample(NATION, 0.1, 1, 0.8, (2005, ends[1])).select(ages=(65, 79))
    group = {"N": NATION.select(years=(None, ends[0])), "S": scheme}
    forecasts = mc.Hierarchical("N", model).fit(group).forecast(8)
    assert forecasts["S"].years[0] == forecasts["N"].years[0] + lead
    assert_allclose((forecasts["S"].rates / forecasts["N"].rates).loc[65:79, 2015:2019], 0.8, 0.06)
    ours, theirs = (forecasts[name].projection.drivers[0] for name in "SN")
    assert_array_equal(ours.response[max(-lead, 0)][:1], theirs.response[max(lead, 0)][:1])
    paths = forecasts.simulate(500, seed=1)
    ours, theirs = (paths[name].annuity(70, 2016, interest=0, term=4) for name in "SN")
    assert correlation(ours, theirs) > 0.6


def test_a_scheme_moves_with_its_own_sex_and_its_men_with_its_women():
    group = {"N male": NATION, "N female": part(98, "N", "female", 1e6, level=-0.4)}
    group |= {f"S {d.sex}": sample(d, 3e-4, 1, years=(2010, None)) for d in group.values()}
    paths = mc.Hierarchical("N").fit(group).forecast(25).simulate(1000, seed=1)
    values = {name: each.annuity(70, 2015, interest=0.03) for name, each in paths.items()}
    own, other = (correlation(values["S male"], values[name]) for name in ("N male", "N female"))
    assert 0.7 < own < 0.95
    assert other < own - 0.2
    gaps = (np.log(paths[f"S {s}"].rates / paths[f"N {s}"].rates)[10] for s in ("male", "female"))
    assert 0.6 < correlation(*(gap[-1] - gap[0] for gap in gaps)) < 0.8


def test_wholes_that_are_fitted_apart_do_not_move_in_lockstep():
    paths = QUICK.fit(country() | country(sex="female")).forecast(2).simulate(500, seed=1)
    assert abs(correlation(paths["N male"].rates[0, 1], paths["N female"].rates[0, 1])) < 0.15


def test_a_part_of_one_sex_may_follow_a_whole_of_both():
    both = part(99, "N", None, 1e6)
    assert risks({"N": both, "S": sample(NATION, 0.01, 1, 1.3)}).mean() == pytest.approx(1.3, 0.03)


def test_a_single_path_for_the_whole_is_one_for_the_parts():
    forecast = (
        mc.Hierarchical("N", mc.MPStyle(long_term=0.01)).fit(country()).forecast(3)["R1 male"]
    )
    assert not forecast.has_interval
    assert not forecast.projection.drivers


def test_options_go_to_the_whole_and_the_parts_follow():
    fit = QUICK.fit(country())
    options = {"jump_off": "observed", "lookback": 8, "drift_uncertainty": False}
    plain, chosen = fit.forecast(4), fit.forecast(4, **options)
    alone = mc.LeeCarter().fit(country()["N male"]).forecast(4, **options)
    assert_allclose(chosen["N male"].interval(), alone.interval())
    assert_allclose(
        chosen["R3 male"].rates / plain["R3 male"].rates, alone.rates / plain["N male"].rates
    )


def test_the_wholes_shock_years_are_set_aside_unless_a_part_has_no_others():
    hit = np.where(YEARS >= 2013, 1.2, 1)
    nation = part(99, "N", exposure=1e6, excess=hit)
    group = {
        "N": nation,
        "S": sample(nation, 0.1, 1, hit),
        "new": sample(nation, 0.1, 2, 0.7, (2013, None)),
    }
    with pytest.warns(mc.DataWarning["shock-years"], match="^N: "):
        fit = mc.Hierarchical("N").fit(group)
    assert [each.shock_years for each in fit.values()] == [(2013, 2014), (2013, 2014), ()]
    assert_allclose([fit[n].params["relative risk"].mean() for n in ("S", "new")], [1, 0.7], 0.02)
    assert mc.Hierarchical("N", shocks=None).fit_quietly(group)["S"].shock_years == ()
    listed = mc.Forecaster(mc.Hierarchical("N"), shocks=[2000]).fit_quietly(group)
    assert listed["N"].shock_years == listed["S"].shock_years == (2000,)


@pytest.mark.parametrize("last", [2014, 2012])
def test_a_leap_in_one_part_is_set_aside_even_after_the_wholes_data_end(last):
    scheme = sample(NATION, 0.02, 1, np.where(YEARS[-6:] == 2014, 1.3, 1), (2009, None))
    with pytest.warns(mc.DataWarning["shock-years"], match="^S: .* 2014"):
        found = risks(
            {"N": NATION.select(years=(None, last)), "S": scheme}, model=mc.Hierarchical("N")
        )
    assert found.mean() == pytest.approx(1, abs=0.03)


def test_years_before_the_wholes_are_reported_and_not_used():
    with pytest.warns(mc.DataWarning["years-not-shared"], match="^S: .* 2000"):
        fit = QUICK.fit({"N": NATION.select(years=(2000, None)), "S": sample(NATION, 0.01, 1)})
    assert fit["S"].n_obs == fit["N"].n_obs
    assert np.isfinite(fit.loglik)


def test_a_part_in_the_wrong_units_is_named_and_leaves_the_others_alone():
    usual = {"N": NATION} | {str(n): sample(NATION, 1e-4, n) for n in range(3)}
    with pytest.warns(mc.DataWarning["outlying-level"], match="^months: .* 0.08"):
        found = risks(usual | {"months": sample(NATION, 0.01, 9, 1 / 12)}, "0")
    assert_allclose(found, risks(usual, "0"), rtol=0.01)


def test_a_bootstrap_does_not_count_the_sampling_error_of_a_level_twice():
    fit = QUICK.fit({"N": NATION, "S": sample(NATION, 2e-4, 1, years=(2010, None))})
    plain, resampled = (
        each.forecast(1).simulate(1200, seed=1)["S"].rates.sum(axis=0).std()
        for each in (fit, fit.bootstrap(60, seed=1))
    )
    assert resampled / plain == pytest.approx(1, abs=0.12)


def test_next_year_moves_a_region_with_its_whole_and_about_todays_forecast():
    fit = QUICK.fit(country())
    values = {n: e.annuity(65, 2016, interest=0.03) for n, e in fit.next_year(60, seed=1).items()}
    assert correlation(values["R1 male"], values["N male"]) > 0.6
    today = fit.forecast(1)["R1 male"].annuity(65, 2016, interest=0.03)
    assert values["R1 male"].mean() == pytest.approx(today, rel=0.003)


def test_a_basis_file_gives_the_same_joint_paths(tmp_path):
    group = country() | {"R1 male": banded(country()["R1 male"]).select(years=(None, 2012))}
    paths = mc.Hierarchical("N", mc.APC()).fit(group).forecast(5).simulate(20, seed=1)
    mc.write_bases(paths, tmp_path / "regions.mcb", years=(2015, 2030))
    for name, basis in mc.load(tmp_path / "regions.mcb").items():
        assert_array_equal(basis.table(path=7), paths[name].table((2015, 2030), path=7))


def test_life_expectancy_from_bands_that_end_at_85_is_doubted():
    def ending_open(data):
        return mc.Surface(data.deaths, data.exposures, name=data.name, open_ended=True)

    group = {name: ending_open(banded(data)) for name, data in country(2).items()}
    forecasts = mc.Hierarchical("N").fit(group).forecast(1)
    forecasts["R0 male"].annuity(60, 2015, interest=0, term=20)
    with pytest.warns(mc.DataWarning["doubtful-closure"], match="^The oldest ages") as caught:
        forecasts.expectancy(65, paths=10)
    assert len(caught) == 1


def test_a_saved_group_holds_its_whole_once(tmp_path):
    QUICK.fit(country()).save(tmp_path / "fit.mort")
    saved = json.loads(zipfile.Path(tmp_path / "fit.mort", "manifest.json").read_text())
    assert [each["parts"] for each in saved["fit"]["members"].values()][1:] == [[0]] * 4
    assert len({each.parts for each in mc.load(tmp_path / "fit.mort").values()}) == 1


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (mc.Hierarchical("M"), {}, "No population is named 'M'. Choose from 'N', 'R0'"),
        (QUICK, {"twin": NATION}, "N male, twin are all named 'N'"),
        (QUICK, {"women": part(1, "S", "female")}, "^women: Its sex is female, and no whole"),
        (QUICK, {"wide": part(1, "S", ages=AGES + 1)}, "^wide: The whole lacks some of its ages"),
        (QUICK, {"early": part(1, "S", years=YEARS - 30)}, "^early: It has no data in or after"),
        (mc.Hierarchical(), {"bands": banded(NATION)}, "^bands: .* or name the whole"),
        (
            mc.Hierarchical("N"),
            {"N male": NATION.select(years=(2013, None))},
            "^N male: [^$]*years",
        ),
    ],
)
def test_a_group_that_does_not_fit_together_is_refused(model, changes, message):
    with pytest.raises(mc.MortcoreError, match=message):
        model.fit(country() | changes)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"whole": 3}, "Give a name"),
        ({"model": "lc"}, "not a model"),
        ({"model": mc.CBD(), "shocks": [2000]}, "Forecaster"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(mc.MortcoreError, match=message):
        mc.Hierarchical(**settings)


def test_the_page_ranks_the_parts_and_shows_the_ends_of_many(tmp_path, monkeypatch):
    monkeypatch.setattr("mortcore.report.ranking._MOST_TABLED", 4)
    nation = NATION.select(years=(2008, None))
    parts = {f"P{n}": sample(nation, 0.1, n, 0.7 + n / 10) for n in (3, 0, 5, 1, 4, 2)}
    forecasts = QUICK.fit({"N": nation} | parts).forecast(2)
    mc.write_report(forecasts, tmp_path / "page.html")
    page = " ".join(re.sub("<[^>]*>", " ", (tmp_path / "page.html").read_text("utf-8")).split())
    assert re.findall(r"(\d) P(\d) ", page) == [("1", "0"), ("2", "1"), ("5", "4"), ("6", "5")]
    best, whole = (forecasts[name].life_expectancy(65, year=2015) for name in ("P0", "N"))
    assert re.search(rf"P0 {best:.1f} \([\d.]+–[\d.]+\) \+{best - whole:.1f} \(\+", page)
    assert "2 more" in page


def test_a_groups_tables_are_its_populations_own(tmp_path):
    forecasts = QUICK.fit(country()).forecast(3)
    table = forecasts.expectancy(iter([65, 70]), paths=50).set_index("population")
    assert list(table.index.unique()) == list(country())
    assert_array_equal(table.loc["R2 male"], forecasts["R2 male"].expectancy([65, 70], paths=50))
    forecasts.export(tmp_path / "all.csv", "closed", years=(2015, 2020), manifest=True)
    assert "R2 male" in (tmp_path / "all.csv.json").read_text()
    forecasts["R2 male"].export(tmp_path / "one.csv", "closed", years=(2015, 2020))
    every = pd.read_csv(tmp_path / "all.csv", index_col="population")
    assert_array_equal(every.loc["R2 male"], pd.read_csv(tmp_path / "one.csv"))
    with pytest.raises(mc.MortcoreError, match=r"^R0 male: An age"):
        forecasts.expectancy(30)
    with pytest.raises(mc.MortcoreError, match="csv"):
        forecasts.export(tmp_path / "all.xml")
