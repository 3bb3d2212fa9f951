"""The definition of age, against a population whose lives are counted one by one."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore._notes import collecting
from tests.data.samples import assert_is_sample, long, read_text, wide
from tests.data.test_misreads import case, cell

YEARS, AGES = [2015, 2016], range(84, 93)


def force(age):
    return 0.15 * np.exp(0.1 * (age - 88))


@pytest.fixture(scope="module")
def lives():
    """The moments of birth and death of synthetic lives, all of whom reach 80."""
    random = np.random.default_rng(0)
    born = random.uniform(1918, 1936, 1_500_000)
    return born, born + 80 + 10 * np.log1p(random.exponential(size=born.size) * 0.1 / force(80))


def counted(ages_in, years, heading):
    counts = {year: np.bincount(ages_in(year).astype(int), minlength=120)[AGES] for year in years}
    return pd.DataFrame(counts, pd.Index(AGES, name=heading))


@pytest.mark.parametrize(
    ("heading", "less"),
    [("Âge atteint dans l'année", 0), ("Leeftijd (op 31 december)", 0), ("Age on 1 January", 1)],
)
@pytest.mark.parametrize(("day", "census"), [("start", "age"), ("end", "age"), ("start", None)])
def test_deaths_by_year_of_birth_meet_their_own_cohort(lives, heading, less, day, census):
    born, died = lives
    deaths = counted(lambda y: y - np.floor(born[np.floor(died) == y]) - less, YEARS, heading)
    older = 0 if census else 1 - less  # The census may be by the deaths' definition too.
    alive = counted(lambda y: y - born[died > y] + older, [*YEARS, 2017], census or heading)
    alive.columns -= day == "end"
    with collecting() as notes:
        surface = mc.read_table(deaths, exposures=alive, exposure_type=day)
    assert "age-definition" in [note.code for note in notes]
    # Pairing rows of one label would be 16% out, and reading them as last birthday 5%.
    ratios = surface.rates.to_numpy() / force(surface.ages[:, None])
    assert ratios.mean() == pytest.approx(1, abs=0.015)


def test_the_french_layout():
    with collecting() as notes:
        surface = case("atteint-deces.csv", "atteint-population.csv")
    assert cell(surface, 95) == (240, (1080 + 840) / 2)
    assert [note.code for note in surface.notes] == [note.code for note in notes]
    assert "exact age x" in notes[0]


def test_the_newborn_and_the_open_group_by_age_reached():
    ages = pd.Index(["0", "1", "2+"], name="age")
    deaths = pd.DataFrame({2015: [1, 2, 3]}, ages)
    alive = pd.DataFrame({2015: [100, 200, 400], 2016: [110, 90, 580]}, ages)
    options = {"exposures": alive, "exposure_type": "start"}
    with pytest.warns(mc.DataWarning["age-definition"]):
        surface = mc.read_table(deaths, age_definition="reached", **options)
    assert surface.exposures[2015].tolist() == [55, 95, 590]


@pytest.mark.parametrize("text", ["age (next birthday)", "Deaths by age next birthday\nage"])
def test_age_next_birthday_is_converted(tmp_path, text):
    rows = long().eval("age = age + 1")[["age", "year", "deaths", "exposure"]]
    with pytest.warns(mc.DataWarning["age-definition"], match="converted"):
        assert_is_sample(read_text(tmp_path, rows.to_csv(index=False).replace("age", text)))


def test_age_nearest_birthday_is_reported_and_never_paired_with_another():
    deaths, exposures = wide()
    nearest = deaths.rename_axis("Age nearest birthday")
    with pytest.warns(mc.DataWarning["age-definition"], match="nearest birthday"):
        assert_is_sample(mc.read_table(nearest, exposures=exposures))
    with pytest.raises(mc.MortcoreError, match="do not match"):
        mc.read_table(nearest, exposures=exposures.rename_axis("Age last birthday"))


@pytest.mark.parametrize(
    "title", ["Deaths by age last birthday", "Deaths reached a record", "Âge en années révolues"]
)
def test_the_usual_definition_draws_no_note(tmp_path, title):
    assert_is_sample(read_text(tmp_path, f"{title}\n{long().to_csv(index=False)}"))


def test_a_titles_definition_may_stand_apart_from_its_subject(tmp_path):
    for name, title in {"d": "Overledenen; leeftijd op 31 december", "e": "Exposures"}.items():
        counts = "10,11\n61,12,13" if name == "d" else "900,900\n61,900,900"
        (tmp_path / f"{name}.csv").write_text(f"{title}\nage,2000,2001\n60,{counts}\n")
    with pytest.warns(mc.DataWarning["age-definition"]):
        mc.read_table(tmp_path / "d.csv", exposures=tmp_path / "e.csv")
