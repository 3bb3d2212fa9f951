"""Each remedy that a reader of counts offers is followed, and must give the right surface."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore._notes import collecting
from tests.data.samples import assert_is_sample, hmd_files, long, wide, write

ROWS, (DEATHS, EXPOSURES) = long(), wide()
CLEAN, PAIRED = ROWS.to_csv(index=False, lineterminator="\n"), {"exposures": EXPOSURES}
LABELS = ROWS[["year", "age"]]


def text(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def halves(**changes):
    return pd.concat([ROWS.assign(kind=kind, **changes) for kind in ("a", "b")])


def finding(path, options):
    """The refusal, or else the only warning."""
    try:
        with collecting() as notes:
            mc.read_table(path, **options)
    except mc.MortcoreError as error:
        return error.note
    (note,) = notes
    return note


# The file, the options at first, and what the user fills in where the remedy leaves it open.
CASES = {
    "decimal": (text(ROWS.assign(deaths="1,350", exposure=9000), sep=";"), {}, {}),
    "two columns": (text(ROWS.assign(Dx=ROWS.deaths + 1)), {}, {}),
    "unknown heading": (CLEAN.replace("deaths", "Claims"), {}, {"columns": {"deaths": "Claims"}}),
    "unknown ages": (CLEAN.replace("age", "old"), {}, {"columns": {"age": "old"}}),
    "unknown word": (CLEAN.replace("deaths", "deaths (gross)"), {}, {}),
    "unknown word over exposures": (CLEAN.replace("exposure", "Population (de jure)"), {}, {}),
    "unknown word by a year": (DEATHS.to_csv().replace("1991", "1991 (census)"), PAIRED, {}),
    "unused column": (text(ROWS.assign(births=range(50, 62))), {}, {"cells": "A:D"}),
    "unused row": (CLEAN + "\nMemo,,7,9\n", {}, {}),
    "two tables": (f"{CLEAN}\nage,year,deaths,exposure\n70,1990,1,90\n", {}, {}),
    "a table twice": (f"{DEATHS.to_csv()}\nLater\n{(DEATHS + 1).to_csv()}", PAIRED, {}),
    "side by side": (
        text(pd.concat([ROWS, pd.DataFrame({"": []}), ROWS + 1], axis=1)),
        {},
        {"cells": "A:D"},
    ),
    "headings far down": ("A title\n" * 250 + CLEAN, {}, {"heading_rows": 251}),
    "no exposures": (DEATHS.to_csv(), {}, PAIRED),
    "rates": ((DEATHS / EXPOSURES).to_csv(), PAIRED, {}),
    "per thousand": (
        (1000 * DEATHS / EXPOSURES).to_csv(),
        PAIRED | {"holds": "rates"},
        {"holds": "rates"},
    ),
    "bare power": (text(LABELS.assign(deaths=ROWS.deaths, pop_1000=ROWS.exposure / 1000)), {}, {}),
    "a unit that is wrong": (CLEAN + "Note: population in thousands\n", {}, {}),
    "not on 1 January": (CLEAN.replace("exposure", "Population on 1 January"), {}, {}),
    "not next birthday": (CLEAN.replace("age", "age next birthday"), {}, {}),
    "parts": (
        text(
            halves(deaths=ROWS.deaths / 2, exposure=ROWS.exposure / 2).assign(
                exposure=np.outer([0.25, 0.75], ROWS.exposure).ravel()
            )
        ),
        {},
        {},
    ),
    "causes": (text(halves(deaths=ROWS.deaths / 2)), {"duplicates": "sum"}, {}),
    "two sexes": (
        text(pd.concat([long(s).assign(sex=s) for s in ("female", "male")])),
        {},
        {"sex": "male"},
    ),
    "sex in the title": ("Males\n" + CLEAN, {"sex": "female"}, {}),
    "code page": (text(ROWS.assign(region="Łódź")).encode("cp1250"), {}, {"encoding": "cp1250"}),
    "not a workbook": (CLEAN, {"sheet": "a"}, {"sheet": None}),
    "not by cohort": (CLEAN, {"by": "cohort"}, {"by": None}),
}


@pytest.mark.parametrize("name", CASES)
def test_following_the_remedy_reads_the_file(tmp_path, name):
    content, options, filled_in = CASES[name]
    path = write(tmp_path, {"table.csv": content}) / "table.csv"
    if name == "not on 1 January":  # Averaging also loses a year, which draws a second warning.
        with collecting() as notes:
            mc.read_table(path)
        remedy = notes[0].remedy
    else:
        remedy = finding(path, options).remedy
    assert remedy.options
    assert filled_in.keys() <= remedy.options.keys()
    assert all(f"--{option.replace('_', '-')}" in remedy.command for option in remedy.options)
    named = {option: value for option, value in remedy.options.items() if value is not ...}
    surface = mc.read_table(path, **options | named | filled_in)
    if name == "decimal":
        assert (surface.deaths == 1350).all(axis=None)
    else:
        assert_is_sample(surface)


@pytest.mark.parametrize(
    ("mark", "option", "deaths"),
    [("x", "missing", np.nan), ("-", "missing", np.nan), ("-", "absent", 0)],
)
def test_either_remedy_for_a_mark(tmp_path, mark, option, deaths):
    path = write(tmp_path, {"a.csv": CLEAN.replace("1350.0", mark)}) / "a.csv"
    value = finding(path, {}).remedy.options[option]
    np.testing.assert_equal(mc.read_table(path, **{option: value}).deaths.loc[60, 1990], deaths)


def test_the_remedies_for_absent_rows_and_groups_without_exposure():
    sparse = ROWS.drop(columns="exposure")[1:]
    options = finding(sparse, PAIRED).remedy.options
    assert mc.read_table(sparse, **PAIRED, **options).deaths.loc[60, 1990] == 0
    assert mc.read_table(ROWS[1:], **finding(ROWS[1:], {}).remedy.options).weights.sum().sum() == 11
    groups = pd.concat([ROWS.assign(kind="a"), ROWS[:1].assign(kind="b", deaths=0.5, exposure=0)])
    groups.iloc[0, 2] -= 0.5
    options = finding(groups, {"duplicates": "sum"}).remedy.options
    assert_is_sample(mc.read_table(groups, duplicates="sum", **options))


def test_the_remedies_for_a_second_table_name_its_own_options(tmp_path):
    both = f"Deaths\n{DEATHS.to_csv()}\nPopulation\n{EXPOSURES.to_csv()}"
    path = write(tmp_path, {"a.csv": both}) / "a.csv"
    assert "A2:D6 ('Deaths'), A9:D13 ('Population')" in finding(path, {})
    assert finding(DEATHS, {"exposures": path}).remedy.options == {"exposures_cells": "A2:D6"}
    assert_is_sample(mc.read_table(path, cells="A2:D6", exposures_cells="A9:D"))


def test_years_down_settles_years_that_look_like_ages(tmp_path):
    deaths, exposures = (frame.T.set_axis([1, 2, 3]) for frame in wide())
    with pytest.raises(mc.MortcoreError, match="no header"):
        mc.read_table(deaths, exposures=exposures)
    surface = mc.read_table(deaths, exposures=exposures, years_down=True)
    np.testing.assert_array_equal(surface.deaths, DEATHS)


def test_the_remedy_for_cohort_files(tmp_path):
    write(
        tmp_path,
        {f"c{name}": text.replace("period", "cohort") for name, text in hmd_files().items()},
    )
    with pytest.raises(mc.MortcoreError) as refusal:
        mc.read_hmd(tmp_path, sex="male", by="year")
    assert_is_sample(mc.read_hmd(tmp_path, sex="male", **refusal.value.note.remedy.options))
