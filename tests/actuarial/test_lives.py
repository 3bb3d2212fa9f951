import datetime
from importlib.resources import files

import numpy as np
import pytest

import mortcore as mc
from tests.actuarial.laws import MEN, WOMEN, standard_ultimate, table_of
from tests.handmade import Handmade
from tests.twins import valuation as twin

SPOTS = np.linspace(0.01, 0.04, 12)
FORCES = np.diff(np.arange(13) * np.log1p(np.append(0, SPOTS)))
men, women = table_of(MEN), table_of(WOMEN)


def soa(number):
    return files("pymort") / "table_xml" / f"t{number}.xml"


def test_the_soas_annuities_on_pri_2012_with_mp_2020():
    """Table 1.1 of the Society of Actuaries' report on Scale MP-2021."""
    employees, retirees = (mc.read_mortality_table(soa(number)) for number in (3532, 3534))
    scale = mc.read_improvement_scale(soa(3610))
    terms = {"year": 2021, "interest": 0.04, "frequency": 12, "fractional": "woolhouse"}
    published = [3.5013, 5.0957, 7.4306, 10.8782, 13.3508, 9.4200, 5.4691, 2.8823]
    for basis in (
        employees.joined(retirees, 62).improved(scale, 2012),
        employees.improved(scale, 2012).joined(retirees.improved(scale, 2012), 62),
    ):
        ages = range(25, 96, 10)
        ours = [basis.annuity(age, deferral=max(62 - age, 0), **terms) for age in ages]
        assert [round(value, 4) for value in ours] == published
    assert round(basis.annuity(65, **terms | {"fractional": "constant"}), 4) == 13.3426


def test_am92_ultimate_and_select():
    """The usual tabulated figures at 4%, seen in another library's tests."""
    table = mc.read_mortality_table(soa(2360), select_by="attained age")
    assert round(table.annuity(30, interest=0.04), 3) == 21.834
    assert round(table.annuity(50, duration=0, interest=0.04), 3) == 17.454
    assert table.annuity(52, duration=2, interest=0.04) == table.annuity(52, interest=0.04)
    assert table.pure_endowment(40, duration=0, term=2, interest=0) == pytest.approx(
        (1 - 0.000788) * (1 - 0.000962), rel=1e-14
    )


def test_the_standard_ultimate_life_table():
    """Single lives as tabulated at 5%; the rest from a separate sum in NumPy."""
    table = standard_ultimate()
    ours = [round(table.annuity(age, interest=0.05), 4) for age in range(20, 101, 20)]
    assert ours == [19.9664, 18.4578, 14.9041, 8.5484, 2.7156]
    lives = mc.Life(table, age=65), mc.Life(table, age=65)
    assert round(mc.JointLife(*lives).annuity(interest=0.05), 4) == 11.6831
    assert round(mc.LastSurvivor(*lives).annuity(interest=0.05), 4) == 15.4165
    for rule, value in {"udd": 13.0860, "woolhouse": 13.0915}.items():
        assert round(table.annuity(65, interest=0.05, frequency=12, fractional=rule), 4) == value


@pytest.mark.parametrize("seed", range(24))
def test_any_terms_match_a_sum_over_the_payments(seed):
    rng = np.random.default_rng(seed)
    (his, hers), year = rng.uniform(40, 100, 2), 2025 + rng.choice([0, rng.random()])
    deferral, guarantee = rng.choice([0, 3, rng.uniform(0, 8)], 2)
    frequency, due, uniform = int(rng.choice([1, 4, 12])), seed % 2, seed % 3 == 0
    term = rng.uniform(9, 30) if seed % 4 < 2 else None
    shared = {"year": year, "interest": SPOTS, "fractional": "udd" if uniform else "constant"}
    timed = shared | {"deferral": deferral, "frequency": frequency, "term": term}
    him, her = mc.Life(men, his), mc.Life(women, hers)

    def chances(times):
        a, b = (twin.alive(*life, year, times, uniform) for life in [(MEN, his), (WOMEN, hers)])
        return {him: a, mc.JointLife(him, her): a * b, mc.LastSurvivor(him, her): a + b - a * b}

    periods = np.arange(80 * frequency)
    after = (periods + 1 - due) / frequency
    times = deferral + after
    paid = 1.02 ** (periods // frequency) * twin.discount(FORCES, times) * (after < (term or 99))
    terms = timed | {"escalation": 0.02, "timing": "due" if due else "immediate"}
    for status, alive in chances(np.append(deferral, times)).items():
        certain = after < guarantee if due else after <= guarantee
        expected = paid @ np.where(certain, alive[0], alive[1:]) / frequency
        assert status.annuity(guarantee=guarantee, **terms) == pytest.approx(expected, rel=1e-10)
    his_alone, _, either = chances(times).values()
    expected = paid @ (either - his_alone) / frequency
    assert him.reversionary_annuity(her, **terms) == pytest.approx(expected, rel=1e-9)

    times = deferral + np.minimum(np.append(periods / frequency, 80), term or 99)
    for status, alive in chances(times).items():
        expected = -np.diff(alive) @ twin.discount(FORCES, times[1:])
        assert status.insurance(**timed) == pytest.approx(expected, rel=1e-10)
    for status, alive in chances([7.3]).items():
        expected = 5 * alive[0] * twin.discount(FORCES, np.array([7.3]))[0]
        assert status.pure_endowment(term=7.3, amount=5, **shared) == pytest.approx(expected)


@pytest.mark.parametrize("rule", ["constant", "udd", "woolhouse"])
def test_identities_hold_under_every_rule(rule):
    table, terms = standard_ultimate(), {"interest": 0.04, "frequency": 12, "fractional": rule}
    discount = 12 * (1 - 1.04 ** (-1 / 12))
    for age in np.random.default_rng(1).uniform(30, 95, 3):
        whole = table.annuity(age, **terms)
        assert table.insurance(age, **terms) == pytest.approx(1 - discount * whole, rel=1e-11)
        assert table.annuity(age, timing="immediate", **terms) == pytest.approx(whole - 1 / 12)
        later = table.annuity(age, deferral=10, **terms)
        assert table.annuity(age, term=10, **terms) + later == pytest.approx(whole, rel=1e-11)
        certain = (1 - 1.04**-10) / discount
        assert table.annuity(age, guarantee=10, **terms) == pytest.approx(certain + later)
        often = table.annuity(age, **terms | {"frequency": 365}) - 1 / 730
        smooth = table.annuity(age, **terms | {"frequency": "continuous"})
        assert smooth == pytest.approx(often, rel=1e-6)


def test_a_rising_annuity_with_no_top_age_has_a_closed_form():
    forecast = Handmade(law=lambda age, year: 0.06 + 0 * age, open_ended=True).forecast(1)
    couple = mc.JointLife(mc.Life(forecast, 70.3), mc.Life(forecast, 95))
    value = couple.annuity(2012.6, interest=0.01, escalation=0.05)
    assert value == pytest.approx(1 / (1 - np.exp(-0.12) * 1.05 / 1.01), rel=1e-11)
    assert forecast.annuity(70, interest=0, escalation=0.1) == np.inf


def test_on_paths_each_life_meets_its_own_basis_in_the_same_world():
    scenarios = Handmade().forecast(70).simulate(5, seed=1)
    lives = [(scenarios, 66.5), (scenarios.scaled(0.7), 63), (women, 80)]
    values = mc.LastSurvivor(*(mc.Life(*life) for life in lives)).annuity(2025, interest=0.03)
    tables = [mc.MortalityTable(basis.table((2025, 2110), path=3)) for basis, _ in lives[:2]]
    alone = [mc.Life(tables[0], 66.5), mc.Life(tables[1], 63), mc.Life(women, 80)]
    assert values[3] == pytest.approx(mc.LastSurvivor(*alone).annuity(2025, interest=0.03))
    assert len(set(values)) == 5


def test_a_date_is_a_fraction_of_a_year():
    value = men.annuity(65, 2025.5, interest=0.03)
    for day in ("2025-07-01", datetime.date(2025, 7, 1)):
        assert men.annuity(65, day, interest=0.03) == value
    assert men.annuity(65, 2025, interest=0.03) < value < men.annuity(65, 2026, interest=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: men.annuity(65, 0.03), r"interest.*annuity\(age=65, year=2025, interest=0.03\)"),
        (lambda: men.annuity(65, 2025, 0.03), "needs a name for the argument 0.03"),
        (lambda: men.annuity(65, 2025, interst=0.03), "did you mean interest="),
        (lambda: men.life_expectancy(65, 2030), "year=2030"),
        (lambda: men.annuity(65, "31/12/2025", interest=0.03), "'2025-06-30'"),
        (lambda: men.annuity(65, 2025, interest=0.03, escalation=3), "0.03"),
        (lambda: men.annuity(65, 2025, interest=0.03, term=3, guarantee=5), "longer than"),
        (lambda: men.annuity(65, 2025, interest=0.03, duration=70), "since selection"),
        (lambda: men.annuity(115, 2025, interest=0.03), "Nobody reaches age 115"),
        (lambda: mc.Life(65, men), "Give a basis"),
        (lambda: mc.Life(men, 1960), "from 0 to 130"),
        (lambda: mc.JointLife(men, women), r"JointLife\(Life"),
        (lambda: mc.Life(men, 65).annuity(2025, interest=0.03, age=65), "belong to the Life"),
        (lambda: mc.Life(men, 65).reversionary_annuity(62, 2025, interest=0.03), "Life"),
    ],
)
def test_a_newcomers_mistakes_get_a_remedy(call, message):
    with pytest.raises(mc.MortcoreError, match=message):
        call()
