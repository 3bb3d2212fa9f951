"""The Society of Actuaries' files, with pymort as the independent reader.

MORTCORE_ALL_TABLES=1 checks all 3,012 in place of a sample.
"""

import os
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pymort import MortXML

import mortcore as mc

ODD = (352, 357, 811, 1041, 1076, 1440, 1447, 1924, 2319, 2332, 2360, 2362, 2371, 3123, 3601)
ATTAINED, ULTIMATE_BY_ISSUE = range(2360, 2364), range(3601, 3605)


def cells(frame):
    return (frame if frame.ndim == 1 else frame.stack()).dropna().to_dict()


def compare_with_pymort(path):
    """Whether the file was read."""
    theirs = MortXML(path.read_text("utf-8"))
    about, parts = theirs.ContentClassification, [t.Values["vals"].to_dict() for t in theirs.Tables]
    identity, is_scale = about.TableIdentity, about.ContentType == "Projection Scale"
    try:
        ours = (mc.read_improvement_scale if is_scale else mc.read_mortality_table)(path)
    except mc.MortcoreError as error:
        if "Pass table=" not in str(error):
            assert path.name in str(error)  # noqa: PT017
            return False
        for place, part in enumerate(parts, 1):
            assert cells(mc.read_mortality_table(path, place).q) == part
        return True
    if identity in (1577, 1578):  # These survivors have a test of their own.
        return True
    if is_scale:
        sign = -1 if "Australian" in about.TableName else 1
        assert cells(sign * ours.rates) == parts[0]
        return True
    *select, ultimate = parts
    later = 15 * (identity in ULTIMATE_BY_ISSUE)
    assert cells(ours.q.rename(index=lambda age: age - later)) == ultimate
    given = {k if isinstance(k, tuple) else (k, 1): q for part in select for k, q in part.items()}
    first = min((duration for _, duration in given), default=0)
    assert ({} if ours.select is None else cells(ours.select)) == {
        (age - (duration - first) * (identity in ATTAINED), duration - first): q
        for (age, duration), q in given.items()
    }
    with warnings.catch_warnings(action="ignore", category=mc.DataWarning):
        assert (ours.table().iloc[-1] == 1).all()
    return True


def test_a_file_is_read_as_pymort_reads_it_or_is_refused(soa):
    assert all(compare_with_pymort(soa(identity)) for identity in ODD)
    paths = sorted(soa(1).parent.glob("t*.xml"))
    if os.environ.get("MORTCORE_ALL_TABLES"):
        assert sum(map(compare_with_pymort, paths)) == 1_791
    else:
        assert 15 < sum(map(compare_with_pymort, paths[::75])) < 30


@pytest.mark.parametrize(
    ("identity", "table", "age", "q"),
    [
        (3532, None, 45, 0.00097),
        (3534, None, 65, 0.01083),
        (3123, "employee", 65, 0.008277),
        (3123, "Healthy Annuitant", 65, 0.011013),
        (3123, 3, 65, 0.031685),
        (2585, None, 65, 0.008106),
        (3265, None, 70, 0.01147),
    ],
)
def test_published_rates(soa, identity, table, age, q):
    assert mc.read_mortality_table(soa(identity), table).q[age] == q


def test_published_select_rates_and_scales(soa):
    assert mc.read_mortality_table(soa(3265)).select.loc[45, 0] == 0.00035
    assert mc.read_mortality_table(soa(2360)).select.loc[40].tolist() == [0.000788, 0.000962]
    assert mc.read_improvement_scale(soa(2583)).rates[65] == 0.015
    assert mc.read_improvement_scale(soa(3135)).rates.loc[65, 2015] == 0.0105
    assert mc.read_improvement_scale(soa(3610)).rates.loc[65, 2021] == -0.0002


def test_the_user_can_overrule_the_select_rows(soa):
    for select_by, value in ((None, 17.454), ("issue age", 17.459)):
        table = mc.read_mortality_table(soa(2360), select_by=select_by)
        assert round(table.annuity(50, duration=0, interest=0.04), 3) == value


def test_the_2012_iar_table_of_minnesota_rule_2752_0025(soa):
    base, g2 = mc.read_mortality_table(soa(2585)), mc.read_improvement_scale(soa(2583))
    table = base.improved(g2, base_year=2012, decimals=6).table((2012, 2014))
    assert table.loc[30].tolist() == [0.000741, 0.000734, 0.000726]
    assert (table.loc[110] == base.q[110]).all()


def test_survivors_become_q_when_asked(soa):
    q = mc.read_mortality_table(soa(2827), survivors=True).q
    alive = MortXML(soa(2827).read_text("utf-8")).Tables[0].Values["vals"]
    assert_allclose(1000 * (1 - q).cumprod(), alive.iloc[1:], atol=1e-9)


@pytest.mark.parametrize("identity", [1577, 1578])
def test_the_french_generational_tables(soa, identity):
    table = mc.read_mortality_table(soa(identity))
    alive = MortXML(soa(identity).read_text("utf-8")).Tables[0].Values["vals"].unstack()
    for born, age in ((1960, 65), (2005, 20), (1920, 100)):
        left = alive[born].loc[age:].dropna().to_numpy()
        annuity = left @ 1.02 ** -np.arange(len(left)) / left[0]
        assert table.annuity(age, born + age, interest=0.02) == pytest.approx(annuity, rel=1e-9)


@pytest.mark.parametrize(
    ("identity", "reason"),
    [
        (3139, "factors"),
        (2718, "survivors=True"),
        (750, "'Termination Voluntary'"),
        (3610, "Use read_improvement_scale"),
        (2965, "abridged"),
        (2153, "no ultimate"),
        (1554, "by month and age"),
        (3123, "3 tables.*2, '.*Healthy Annuitant"),
    ],
)
def test_a_refusal_gives_its_reason(soa, identity, reason):
    with pytest.raises(mc.MortcoreError, match=f"t{identity}.xml.*{reason}"):
        mc.read_mortality_table(soa(identity))


BEFORE_2020 = {85: 0.01, 95: 0.0085, 115: 0}


@pytest.mark.parametrize(
    ("identity", "jump_off", "settings", "tolerance"),
    [
        (3610, 2016, {}, 1e-4),
        (3609, 2016, {}, 1e-4),
        (3608, 2015, {"long_term": BEFORE_2020}, 1e-4),
        (3386, 2012, {"long_term": BEFORE_2020}, 1e-4),
        (3135, 2007, {"long_term": BEFORE_2020, "periods": (20, 20), "slope_limit": 0.003}, 3.5e-4),
    ],
)
def test_mp_scales_are_rebuilt_from_their_jump_off(soa, identity, jump_off, settings, tolerance):
    published = mc.read_improvement_scale(soa(identity)).rates
    history = mc.ImprovementScale(published.loc[:, :jump_off])
    rebuilt = history.converging(jump_off=jump_off, **settings).rates
    assert rebuilt.columns[-1] == jump_off + 20
    assert np.abs((rebuilt - published[rebuilt.columns]).loc[20:95].to_numpy()).max() < tolerance
