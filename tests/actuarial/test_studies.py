"""A study against a basis, and its rating factors. The Danish figures are from R's glm."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortcore as mc
from tests.actuarial.test_records import DIABETES, read

AGES, YEARS = np.arange(50, 121), np.arange(2014, 2024)
MEN = np.exp(0.105 * (AGES[:, None] + 0.5) - 11.4 - 0.015 * (YEARS + 0.5 - 2020))
BASES = {
    sex: mc.MortalityTable(pd.DataFrame(-np.expm1(-share * MEN), AGES, YEARS))
    for sex, share in {"male": 1, "female": 0.7}.items()
}


def flat(force):
    return mc.MortalityTable(dict.fromkeys(range(50, 121), -np.expm1(-force)) | {121: 1})


@pytest.fixture(scope="module")
def records():
    return mc.demo_records(40_000)


@pytest.fixture(scope="module")
def found(records):
    return mc.actual_vs_expected(mc.read_records(records, end=2023), BASES)


def test_expected_deaths_follow_the_age():
    table = mc.MortalityTable({70: 0.01, 71: 0.02, 72: 1})
    assert mc.actual_vs_expected(read({}), table).expected == pytest.approx(0.015168, abs=5e-7)


def test_a_select_table_is_read_at_each_lifes_duration():
    select = pd.DataFrame([[0.001, 0.002], [0.003, 0.004]], [69, 70], [0, 1])
    table = mc.MortalityTable(dict.fromkeys(range(69, 99), 0.02) | {99: 1}, select=select)
    study = read({"entry": "2020-04-01"}, {})
    forces = -np.log1p(-np.array([0.003, 0.002, 0.004, 0.02]))
    found = mc.actual_vs_expected(study, table)
    assert found.expected == pytest.approx(forces @ [90, 91, 184, 365] / 365)
    assert found.by("duration").index.tolist() == [0, 1, 5, 6]
    assert mc.actual_vs_expected(study, table, duration=9).expected == pytest.approx(2 * forces[3])


def test_one_large_pension_widens_the_limits():
    study = read(*[{"amount": 1000}] * 9, {"amount": 91_000, "date_of_death": "2021-12-31"})
    lives, amounts = (
        mc.actual_vs_expected(study, flat(0.1), weight=w) for w in ("lives", "amount")
    )
    assert (lives.ratio, amounts.ratio) == pytest.approx((1, 9.1))
    assert 8.1 / amounts.by_year["z"].item() == pytest.approx(2.88, abs=0.005)
    assert amounts.level_doubt == pytest.approx(2.88 / 9.1**0.5, rel=1e-3)
    assert amounts.credibility == pytest.approx((9.1 / 2.88**2 / 1082) ** 0.5, rel=1e-3)
    assert amounts.by_year["deaths"].item() == 1


def skewed_scheme(random, lives=3000):
    """Two years of a force of 0.04, or 0.06 in the north, with pensions whose log has sd 1.2."""
    north = random.random(lives) < 0.5
    deaths = 2020 + random.exponential(1 / (0.04 + 0.02 * north))
    columns = {"born": 1950.5, "entry": 2020, "died": deaths.clip(max=2030), "north": north * 1}
    return pd.DataFrame(columns | {"amount": random.lognormal(8, 1.2, lives)})


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[light-last-months]")
def test_the_limits_by_amounts_cover_with_skewed_pensions():
    random, whole, levels = np.random.default_rng(0), [], []
    for _ in range(3):  # Each scheme is a group of one large study, which is much quicker.
        schemes = pd.concat([skewed_scheme(random).assign(scheme=f"s{n}") for n in range(200)])
        study = mc.read_records(schemes, end=2022)
        table = mc.actual_vs_expected(study, flat(0.04), weight="amount").by("north", "scheme")
        whole += [
            *table.loc[0].eval("lower < 1 < upper"),
            *table.loc[1].eval("lower < 1.5 < upper"),
        ]
        study = mc.read_records(
            schemes.assign(part=schemes["scheme"].str[1:].astype(int) // 2), end=2022
        )
        found = mc.actual_vs_expected(study, flat(0.04), weight="amount")
        table = found.factors("part", bands={"part": range(1, 100)}).table.loc["part"]
        levels.append(np.log(table["multiplier"]).std() * 2**0.5 / table["standard_error"].median())
    assert 0.92 < np.mean(whole) < 0.97
    assert np.mean(levels) == pytest.approx(1, abs=0.15)


def test_any_column_adds_up_to_the_whole(found):
    for by in ["band"], ["sex", "amount"], ["age", "duration"]:
        assert_allclose(found.by(*by)[["actual", "expected"]].sum(), [found.actual, found.expected])
    assert len(found.by("amount")) == 4
    pd.testing.assert_frame_equal(found.by("year"), found.by_year)


def test_each_sex_is_scaled_and_a_sex_without_a_basis_is_refused(records, found):
    study = mc.read_records(records, end=2023)
    assert mc.actual_vs_expected(study, found.scaled(1)).ratio == pytest.approx(1)
    with pytest.raises(mc.MortcoreError, match="'female', but the bases are for"):
        mc.actual_vs_expected(study, {"UK men": BASES["male"]})
    with pytest.raises(mc.MortcoreError, match=r"ages=\(65, None\)"):
        mc.actual_vs_expected(study, flat(0.1).shifted(-15))
    assert mc.actual_vs_expected(
        study, flat(0.1).shifted(-15), ages=(65, 79)
    ).by_age.index.tolist() == [65, 70, 75]


def test_years_that_the_basis_set_aside_are_named_and_can_be_left_out(records):
    study, nation = mc.read_records(records, start=2019, end=2023), mc.demo()["synthetic pandemic"]
    trend = mc.LeeCarter().fit(nation.select(ages=(55, 99)).exclude(years=2020)).forecast(5)
    basis = flat(0.03).improved(trend, 2015).scaled(0.9)
    with pytest.warns(mc.DataWarning["shock-years-compared"]) as caught:
        mc.actual_vs_expected(study, basis)
    found = mc.actual_vs_expected(study, basis, **caught[0].message.note.remedy.options)
    assert found.by_year.index.tolist() == [2019, 2021, 2022, 2023]


def test_the_danish_ratios_and_factors_match_r(data_dir):
    people = pd.read_csv(data_dir / "records/dmlate.csv").query("dox > dodm")
    nation = mc.read_populations(data_dir / "records/denmark.csv", ages=(40, 98))
    bases = {name: mc.MortalityTable(-np.expm1(-data.rates)) for name, data in nation.items()}
    found = mc.actual_vs_expected(mc.read_records(people, columns=DIABETES), bases, ages=(40, 98))
    sums = [[24073.427, 1145, 744.1395], [25479.719, 1336, 793.0714]]
    assert_allclose(found.by("sex")[["exposure", "actual", "expected"]], sums, rtol=1e-7)
    table = found.factors(["sex", "entry_age"], bands={"entry_age": [50, 65, 80]}).table
    assert_allclose(
        table["multiplier"], [2.538518, 1, 1.019928, 1, 0.823808, 0.627655, 0.502550], atol=1e-6
    )
    assert_allclose(
        table["standard_error"], [0.106738, 0, 0.041075, 0, 0.111852, 0.107136, 0.111204], atol=1e-6
    )


def test_factors_find_the_truth_and_go_into_a_book(records, found):
    factors = found.factors(["sex", "amount", "health"], bands={"amount": [10_000]})
    table, truth = factors.table, np.array([1, 1, 1, 1, 0.8, 1, 1.6])
    assert (np.abs(np.log(table["multiplier"] / truth)) <= 3 * table["standard_error"]).all()
    assert (factors.tests["p_value"] < 1e-6).tolist() == [False, True, True]
    assert factors.level_doubt == pytest.approx(found.actual**-0.5)
    members = pd.DataFrame(
        {"Gender": ["M", "F"], "pension": [10_000, 5], "health": "ill", "age": 70}, [4, 2]
    )
    multipliers, logs = factors.multipliers(members), np.log(table["multiplier"].to_numpy())
    assert_allclose(np.log(multipliers[[4, 2]]), [logs[[0, 2, 4, 6]].sum(), logs[[0, 6]].sum()])
    book = mc.value_book(
        members.drop(columns="health").assign(multiplier=multipliers), flat(0.1), interest=0
    )
    assert book.values[2] == pytest.approx(
        5 * flat(0.1).annuity(70, interest=0, multiplier=multipliers[2])
    )
    with pytest.raises(mc.MortcoreError, match="index 4: the level 'fair'"):
        factors.multipliers(members.assign(health="fair"))
    with pytest.raises(mc.MortcoreError, match="not whole money a year"):
        factors.multipliers(members.rename(columns={"pension": "pension (monthly)"}))


def test_one_factor_has_the_closed_form(found):
    factors, table = found.factors("band"), found.by("band")
    log, error = np.diff(np.log(table["ratio"])).item(), (1 / table["actual"]).sum() ** 0.5
    assert_allclose(factors.table.iloc[2][["multiplier", "standard_error"]], [np.exp(log), error])
    assert factors.tests["statistic"].item() == pytest.approx((log / error) ** 2)


def test_shrinking_gives_each_level_its_credibility(records):
    rare = np.where(records["date_of_death"].isna() & (records["id"] < 30), "rare", records["band"])
    found = mc.actual_vs_expected(mc.read_records(records.assign(kind=rare), end=2023), BASES)
    with pytest.raises(mc.MortcoreError, match=r"kind is 'rare'.*shrink=25"):
        found.factors("kind")
    table = found.factors("kind", shrink=25).table
    base, levels = table["multiplier"].iloc[0], table.loc["kind"]
    assert_allclose(
        levels["multiplier"], (levels["actual"] + 25) / (base * levels["expected"] + 25)
    )


def test_an_effect_that_fades_is_found_and_valued():
    # Lifetimes are evenly spaced quantiles, so that there is little noise.
    ages, smoker, quantiles = (
        each.ravel() for each in np.meshgrid(range(60, 100), [False, True], np.arange(0.5, 1000))
    )
    forces, strength = 0.02 * np.exp(0.08 * (AGES - 60)), np.interp(AGES + 0.5, [60, 90], [1, 0])
    own = forces[ages - 50] * 2 ** (smoker * strength[ages - 50])
    deaths = 2020 - np.log(quantiles / 1000) / own
    people = {
        "born": 2019.999 - ages,
        "entry": 2020,
        "died": deaths.clip(max=2030),
        "smoker": smoker,
    }
    table = mc.MortalityTable(pd.Series(-np.expm1(-forces), AGES))
    found = mc.actual_vs_expected(mc.read_records(pd.DataFrame(people), end=2020.99), table)
    factors = found.factors("smoker", fade=(60, 90))
    base, _, effect, young = factors.table["multiplier"]
    assert (base, effect, young) == pytest.approx((1, 2, 1), rel=0.01)
    exact = mc.MortalityTable(
        pd.Series(-np.expm1(-forces * base * (effect * young) ** strength), AGES)
    )
    members = pd.DataFrame({"smoker": True, "age": [60, 70, 80, 95]})
    for age, multiplier in zip(members["age"], factors.multipliers(members), strict=True):
        value = table.annuity(age, interest=0.03, multiplier=multiplier)
        assert factors.multipliers(members[members["age"] == age]).item() == pytest.approx(
            multiplier
        )
        assert value == pytest.approx(exact.annuity(age, interest=0.03), rel=0.001)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["band", "amount"], {"bands": {"amount": [10_000]}}, "cannot be told apart"),
        ("band", {"bands": {"band": 3}}, "not all numbers"),
        ("band", {"bands": {"amount": 3}}, "bands is"),
        ("band", {"fade": (90, 60)}, "two rising ages"),
        ("id", {}, "no rating factor"),
    ],
)
def test_a_mistake_gets_its_remedy(found, columns, options, message):
    with pytest.raises(mc.MortcoreError, match=message):
        found.factors(columns, **options)


def test_amounts_are_not_graduated_as_counts_in_silence():
    counts = mc.read_records(mc.demo_records(3_000), start=2019, end=2023).table("age")
    amounts = counts["amount_deaths"], counts["amount_exposure"]
    with pytest.warns(mc.DataWarning["amounts-as-counts"]) as caught:
        mc.graduate(*amounts, law="gompertz")
    mc.graduate(*amounts, law="gompertz", **caught[0].message.note.remedy.options)
