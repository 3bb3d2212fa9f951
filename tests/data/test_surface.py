import dataclasses
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from tests.data.samples import AGES, YEARS, assert_is_sample, counts, long, wide


def grid(ages=range(60, 66), years=range(2000, 2008), **options):
    """Each cell's deaths spell its age and year."""
    deaths = np.add.outer(np.array(ages) * 10_000.0, years)
    return mc.Surface(deaths, 50 * deaths, ages=ages, years=years, **options)


def weighted(surface):
    return {cell for cell, weight in surface.weights.stack().items() if weight}


def test_frames_are_matched_by_label_not_by_position():
    deaths, exposures = wide()
    assert_is_sample(mc.Surface(deaths.iloc[::-1], exposures.iloc[:, ::-1].rename(columns=str)))


def test_a_surface_shares_nothing_with_its_input_or_its_tables():
    deaths, exposures = counts()
    surface = mc.Surface(deaths, exposures, ages=AGES, years=YEARS)
    deaths[:] = 0
    table = surface.deaths
    table.iloc[:] = 0
    assert_is_sample(surface)
    copy = pickle.loads(pickle.dumps(surface))
    assert_is_sample(copy)
    with pytest.raises(ValueError, match="read-only"):
        copy.cells.deaths[0, 0] = 1


def test_missing_cells_get_no_weight_and_zero_deaths_keep_theirs():
    deaths, exposures = counts()
    deaths[0, 0], deaths[1, 0], exposures[2, 0], exposures[3, 0] = 0, np.nan, 0, np.nan
    surface = mc.Surface(deaths, exposures, ages=AGES, years=[1990, 1991, 1993])
    assert surface.weights[1990].tolist() == [1, 0, 0, 0]
    assert surface.weights[1992].tolist() == [0, 0, 0, 0]
    assert surface.rates[1990].isna().tolist() == [False, True, True, True]
    assert np.isfinite(surface.cells).all()
    assert surface.missing_note().startswith("7 cells")


def test_select_is_inclusive_and_none_leaves_an_end_open():
    part = grid(open_ended=True).select(ages=(61, 63), years=(2005, None))
    pd.testing.assert_frame_equal(part.deaths, grid().deaths.loc[61:63, 2005:])
    assert not part.open_ended
    assert grid(open_ended=True).select(ages=(62, None)).open_ended
    assert all(plane.flags.c_contiguous for plane in part.cells)


def test_selecting_diagonals_empties_the_other_cells():
    cells = weighted(grid())
    assert weighted(grid().select(cohorts=(1940, 1942))) == {
        (age, year) for age, year in cells if 1940 <= year - age <= 1942
    }
    early = grid().rearrange("cohort").select(years=(None, 2003))
    assert weighted(early) == {(age, year - age) for age, year in cells if year <= 2003}
    assert early.deaths.count().sum() == 6 * 4


def test_exclude_and_clip_change_only_weights():
    cells = weighted(grid())
    fewer = grid().exclude(years=[2006, 2007], cohorts=1940, ages=[65])
    assert weighted(fewer) == {(x, t) for x, t in cells if t < 2006 and t - x != 1940 and x != 65}
    clipped = grid().clip_cohorts(3)
    assert weighted(clipped) == {(x, t) for x, t in cells if 1938 <= t - x <= 1944}
    for surface in (fewer, clipped):
        pd.testing.assert_frame_equal(surface.deaths, grid().deaths)


def test_rearrange_moves_each_cell_to_its_cohort_and_back():
    surface = grid().exclude(years=2003)
    by_cohort = surface.rearrange("cohort")
    assert by_cohort.cohorts.tolist() == surface.cohorts.tolist() == list(range(1935, 1948))
    assert by_cohort.deaths.loc[62, 1943] == 622_005
    assert by_cohort.missing_note() is None
    assert by_cohort.rearrange("year").fingerprint() == surface.fingerprint()
    assert mc.Surface(by_cohort.deaths, by_cohort.exposures).by == "cohort"


def test_age_bands_carry_their_widths():
    bands = grid(ages=[0, 1, 5, 10, 15])
    assert bands.age_widths.tolist() == [1, 4, 5, 5, 5]
    assert bands.select(ages=(1, 14)).ages.tolist() == [1, 5, 10]
    with pytest.raises(mc.MortcoreError, match="cut through an age band"):
        bands.select(ages=(3, 14))
    with pytest.raises(mc.MortcoreError, match="mixes cohorts"):
        bands.rearrange("cohort")


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda: mc.Surface(*counts()), "Pass ages= and years="),
        (lambda: mc.Surface(*counts(), ages=YEARS, years=AGES), "Put ages down"),
        (lambda: mc.Surface(*counts(), ages=AGES, years=YEARS[:2]), r"shape \(4, 3\)"),
        (lambda: mc.Surface(-wide()[0], wide()[1]), "deaths at age 60 in 1990 are -1350"),
        (lambda: mc.Surface(wide()[0], wide()[1] * np.inf), "exposures at age 60 in 1990"),
        (lambda: mc.Surface(wide()[0], wide()[1].iloc[1:]), "differ at 60"),
        (lambda: mc.Surface(wide()[0].astype(str) + "x", wide()[1]), "not all numbers"),
        (lambda: grid(years=[2010, 2010]), "repeat 2010"),
        (lambda: grid(years=[2010, 20111]), "mistyped year"),
        (lambda: grid(ages=[60.5, 61]), "whole numbers"),
        (lambda: grid(ages=[60, 61, 63]), "unevenly spaced"),
        (lambda: grid(age_widths=5), "age_widths must"),
        (lambda: grid(age_widths="five"), "age_widths must"),
        (lambda: grid().select(ages=(50, 63)), "the data cover 60–65"),
        (lambda: grid().select(years=(2005, 2001)), "ascending"),
        (lambda: grid().select(years=2005), r"\(first, last\)"),
        (lambda: grid().exclude(years=[2020]), "Cannot exclude years 2020"),
        (lambda: grid().clip_cohorts(7), "from 0 to 6"),
        (lambda: grid().rearrange("age"), "Choose from"),
    ],
)
def test_bad_input_is_refused_with_its_cause(action, message):
    with pytest.raises(mc.MortcoreError, match=message):
        action()


def test_impossible_proportions_are_caught():
    data = mc.demo(1)["synthetic steady"].select(ages=(50, 89))
    for deaths, exposures in ((data.exposures, data.deaths), (data.deaths, data.exposures / 1000)):
        with pytest.raises(mc.MortcoreError, match="deaths first"):
            mc.Surface(deaths, exposures)
    with pytest.warns(mc.DataWarning, match="If they are rates"):
        mc.Surface(data.rates, data.exposures)


def test_a_pair_that_looks_like_a_range_is_warned_of():
    data = mc.demo(1)["synthetic steady"]
    with pytest.warns(mc.DataWarning, match=r"range\(2000, 2003\)"):
        assert data.exclude(years=(2000, 2002)).weights[2001].all()
    with pytest.warns(mc.DataWarning, match="origins=.* those two alone"):
        mc.backtest(data, mc.LeeCarter(), origins=(2000, 2005), horizon=1, workers=1)
    with warnings.catch_warnings(action="error"):
        data.exclude(years=[2000, 2002], ages=(60, 61))


def test_nothing_handed_out_can_change_a_surface():
    surface = mc.read_table(long()).select(ages=(61, 63))
    before = surface.fingerprint()
    tables = [surface.deaths, surface.exposures, surface.weights, surface.rates]
    arrays = [surface.ages, surface.age_widths, surface.years, surface.cohorts, *surface.cells]
    arrays += [np.asarray(part) for table in tables for part in (table, table.index, table.columns)]
    for table in tables:
        table.iloc[:] = 7.0
    for array in (*arrays, surface.given):
        if array.flags.writeable:
            array[...] = 7
    assert surface.fingerprint() == before
    np.testing.assert_array_equal(surface.deaths, counts()[0][1:])


def test_trim_takes_what_there_is():
    surface = mc.read_table(long())
    ranges = {"ages": (0, 62), "years": (1991, 2030), "cohorts": (1800, None)}
    with pytest.raises(mc.MortcoreError, match="trim=True"):
        surface.select(**ranges)
    for trimmed in (
        surface.select(**ranges, trim=True),
        *mc.read_populations(long(), **ranges, trim=True).values(),
    ):
        np.testing.assert_array_equal(trimmed.deaths, counts()[0][:3, 1:])
    with pytest.raises(mc.MortcoreError, match=r"cover 1990–1992. Choose .* inside that\.$"):
        surface.select(years=(2000, 2030), trim=True)


def test_a_last_age_with_a_plus_pools_the_oldest():
    deaths, exposures = counts()
    deaths[3, 0], deaths[3, 1], exposures[3, 1] = np.nan, np.nan, 0
    surface = mc.Surface(deaths, exposures, ages=AGES, years=YEARS, open_ended=True)
    pooled = surface.select(ages=(61, "62+"))
    assert (pooled.ages.tolist(), pooled.open_ended) == ([61, 62], True)
    np.testing.assert_array_equal(pooled.deaths.loc[62], [np.nan, deaths[2, 1], sum(deaths[2:, 2])])
    np.testing.assert_array_equal(pooled.exposures.loc[62], exposures[2:].sum(axis=0))
    assert pooled.weights.loc[62].tolist() == [0, 1, 1]
    assert surface.select(ages=(60, "63+")).fingerprint() == surface.fingerprint()
    assert surface.select(ages=(60, "110+"), trim=True).shape == (4, 3)
    for data, top in ((surface, "110+"), (surface.select(ages=(60, 62)), "61+"), (surface, "62")):
        with pytest.raises(mc.MortcoreError, match="last age"):
            data.select(ages=(60, top))


@pytest.mark.parametrize(
    "take",
    [
        lambda years: mc.read_table(long()).exclude(years=years),
        lambda years: mc.KinkedCBD(avoid=years),
        lambda years: mc.CohortLeeCarter(outliers=years),
    ],
)
def test_a_list_of_years_doubts_a_pair_and_refuses_an_endless_range(take):
    with pytest.warns(mc.DataWarning, match=r"those two alone.*range\(1990, 1993\)"):
        take((1990, 1992))
    with pytest.raises(mc.MortcoreError, match="past the limit"):
        take(range(1990, 10**30))
    with warnings.catch_warnings(action="error"):
        if dataclasses.is_dataclass(taken := take([1990, 1992])):
            assert dataclasses.replace(taken) == taken
