"""Basis files: written, read by the library and by a twin, loaded, and damaged."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.actuarial.formula import Arrays
from mortcore.actuarial.grid import Closing
from mortcore.kernels._libmortcore import File, seal
from tests.handmade import Handmade
from tests.library.samples import FIXTURE, TRIED_PATHS, transformed, write_samples
from tests.twins import basis_file as twin

pytestmark = pytest.mark.kernel
YEARS = (2010, 2075)
STORED = 1
TABLE = mc.MortalityTable({age: min(3e-4 * 1.085 ** max(age - 20, 0), 1) for age in range(121)})


@cache
def group():
    demo = mc.demo(2)
    names = ("synthetic steady", "synthetic kinked")
    return {name: demo[name].select(ages=(60, 89), years=(1985, 2015)) for name in names}


@pytest.fixture(scope="module")
def men():
    return Handmade().forecast(5).simulate(40, seed=1)


@pytest.fixture
def reloaded(tmp_path):
    def write_and_load(bases, **keywords):
        mc.write_bases(bases, tmp_path / "a.mcb", **keywords)
        loaded = mc.load(tmp_path / "a.mcb")
        return loaded if isinstance(bases, dict | mc.GroupScenarios) else loaded["basis"]

    return write_and_load


def operations(content):
    arrays = twin.arrays_of(content)
    return {code for formula in arrays[-1][10::10] for code in arrays[formula][::5].tolist()}


def check_file(content, expected):
    file = File(content)
    file.self_test()
    assert file.names == list(expected)
    for number, name in enumerate(expected):
        for path, q in zip(TRIED_PATHS, expected[name], strict=False):
            np.testing.assert_allclose(file.table(number, path), q, rtol=1e-12)
            np.testing.assert_allclose(twin.table(content, name, path), q, rtol=1e-12)


def test_the_fixture_gives_its_recorded_tables_and_bits():
    content, expected = FIXTURE.read_bytes(), dict(np.load(FIXTURE.with_suffix(".npz")))
    check_file(content, expected)
    assert operations(content) == set(range(21))
    words = np.frombuffer(content, "<u8")
    assert words[1:4].tolist() == [1, len(content), twin.digest(words[4:])]
    for name, basis in mc.load(FIXTURE).items():
        np.testing.assert_array_equal(basis.table(), expected[name][0])


def test_todays_writer_follows_the_format(tmp_path):
    expected = write_samples(tmp_path / "a.mcb")
    check_file((tmp_path / "a.mcb").read_bytes(), expected)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
@pytest.mark.parametrize(
    "model", [mc.LeeCarter(), mc.M6(), mc.TVC(), mc.PSpline(), mc.Ensemble()], ids=repr
)
def test_a_models_paths_have_the_same_bits(model, reloaded):
    fit = model.fit_quietly(group()["synthetic steady"])
    scenarios = fit.forecast(5, jump_off="observed").simulate(10**6, seed=7)
    for closure in ("kannisto", "gompertz", "constant", "truncate"):
        loaded = reloaded(scenarios, years=YEARS, closure=closure)
        for path in (None, 0, 999_999):
            assert loaded.table(path=path).equals(
                scenarios.table(YEARS, path=path, closure=closure)
            )


def test_the_kinds_of_table_agree_with_each_other_and_with_chunks(men, tmp_path):
    mc.write_bases({"m": men, "q": men.scaled(1)}, tmp_path / "a.mcb")
    file = File((tmp_path / "a.mcb").read_bytes())
    ((_, rates),) = men.chunks(closure="kannisto")
    assert np.array_equal(file.table(0, 33, 1)[:-1], rates[:-1, :, 33])
    for basis, path in [(0, 33), (1, 33), (0, -1)]:
        q, m, monthly = (file.table(basis, path, kind) for kind in range(3))
        assert (m[-1] == np.inf).all()
        np.testing.assert_allclose(q, -np.expm1(-m), rtol=2e-15)
        np.testing.assert_allclose(monthly, -np.expm1(-m / 12), rtol=2e-15)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "floor"])
def test_each_function_matches_numpy_over_its_range(name):
    sizes = np.concatenate([np.geomspace(1e-300, 1e300, 61), np.geomspace(1e-3, 699, 99)])
    x = np.concatenate([sizes, -sizes, [0, -1, np.inf, -np.inf, np.nan]])
    with np.errstate(all="ignore"):
        bases = list(zip(x, getattr(np, name)(x), strict=True))
    arrays, code = Arrays(), 5 + twin.UNARY.index(getattr(np, name))
    record = [arrays.text(""), 0, 2, 0, 1, 1, arrays.doubles([0, 1]), arrays.integers([]), 1]
    contents = [arrays.text("{}")]
    for value, wanted in bases:  # A table of m may hold any number but a negative one.
        constants = arrays.doubles([value, 0]), arrays.doubles([-1 if wanted < 0 else 1, 0])
        steps = [
            0,
            2,
            0,
            0,
            constants[0],
            code,
            2,
            0,
            0,
            0,
            0,
            2,
            0,
            0,
            constants[1],
            13,
            2,
            1,
            2,
            0,
        ]
        contents += [*record, arrays.integers(steps)]
    file = seal(arrays.words(contents))
    for number, (_, wanted) in enumerate(bases):
        if np.isnan(wanted):
            with pytest.raises(mc.MortcoreError, match="not between 0 and 1"):
                file.table(number, 0, 1)
        else:
            assert file.table(number, 0, 1)[0, 0] == pytest.approx(abs(wanted), rel=2e-13, abs=0)


def test_a_table_improved_by_a_groups_paths_is_small_and_one_world(reloaded, tmp_path):
    paths = mc.PooledEnsemble().fit(group()).forecast(5).simulate(10_000, seed=1)
    bases = {name: TABLE.improved(each, 2012) for name, each in paths.items()}
    loaded = reloaded(bases, years=(2025, 2124))
    assert (tmp_path / "a.mcb").stat().st_size < 2 * 500_000
    assert STORED not in operations((tmp_path / "a.mcb").read_bytes())
    for name, basis in bases.items():
        expected = basis.table((2025, 2124), path=9_999)
        np.testing.assert_allclose(loaded[name].table(path=9_999), expected, rtol=1e-12)


def test_a_whole_and_its_parts_have_the_same_bits_and_one_group(reloaded):
    paths = mc.Hierarchical().fit_quietly(group()).forecast(5).simulate(100, seed=1)
    loaded = reloaded(paths, years=YEARS)
    assert len(loaded) == 3
    for name, basis in loaded.items():
        assert basis.table(path=99).equals(paths[name].table(YEARS, path=99))
        assert [list(each) for each in basis.manifest["groups"]] == [list(paths)]


ADJUSTMENTS = {
    "scaled": lambda paths: paths.scaled(3),
    "shifted": lambda paths: paths.shifted(-3),
    "scaled by age, and shifted by a part": lambda paths: paths.scaled({60: 2, 90: 1}).shifted(
        -0.3
    ),
    "rebased, from a date": lambda paths: TABLE.improved(paths, 2002.5, rebase=2014),
    "joined": lambda paths: TABLE.joined(paths, 70).joined(TABLE, 100),
    "improved from the future": lambda paths: TABLE.improved(paths, 2014, decimals=5),
    "improved by a scale": lambda paths: paths.improved(mc.ImprovementScale(0.01), 2020),
}


@pytest.mark.parametrize("name", ADJUSTMENTS)
def test_an_adjustment_is_a_formula_and_keeps_its_values(name, men, reloaded, tmp_path):
    basis = ADJUSTMENTS[name](men)
    loaded, terms = reloaded(basis, years=YEARS), {"interest": 0.03, "frequency": 12, "term": 40}
    assert STORED not in operations((tmp_path / "a.mcb").read_bytes())
    np.testing.assert_allclose(loaded.table(path=9), basis.table(YEARS, path=9), rtol=1e-12)
    values = loaded.annuity(65.3, 2020.5, **terms)
    np.testing.assert_allclose(values, basis.annuity(65.3, 2020.5, **terms), rtol=1e-12)


def test_years_that_are_all_past_are_the_same_on_every_path(men, reloaded):
    assert reloaded(men, years=(2000, 2005)).table(path=3).equals(men.table((2000, 2005), path=3))


def test_next_years_refits_are_stored_under_a_formula(reloaded, tmp_path):
    ahead = mc.CBD().fit(group()["synthetic steady"]).next_year(4, seed=1)
    loaded = reloaded({"own": ahead, "base": TABLE.improved(ahead, 2012)}, years=YEARS)
    assert STORED in operations((tmp_path / "a.mcb").read_bytes())
    assert loaded["own"].table(path=3).equals(ahead.table(YEARS, path=3))
    assert loaded["own"].grid(Closing()).paths.one_year


def test_a_failed_path_keeps_its_number_and_is_left_out():
    basis = mc.load(FIXTURE)["stored"]
    assert len(basis.annuity(90, interest=0, term=2)) == 4
    with pytest.raises(mc.MortcoreError, match="path 3 failed"):
        basis.table(path=3)


def test_a_select_table_is_written_at_a_named_duration(reloaded):
    select = pd.DataFrame({0: TABLE.q[20:80] / 2, 1: TABLE.q[20:80] * 0.8})
    table = mc.MortalityTable(TABLE.q[20:], select=select)
    loaded = reloaded({"new": table, "old": table}, duration={"new": 0, "old": 2})
    assert loaded["new"].table().equals(table.table(duration=0))
    assert loaded["old"].annuity(65, interest=0.03) == table.annuity(65, interest=0.03)
    with pytest.warns(mc.DataWarning["ultimate-only"]):
        reloaded(table)


def test_a_loaded_basis_says_what_it_lacks(men, reloaded):
    loaded = pickle.loads(pickle.dumps(reloaded(men, years=(2025, 2060))))
    assert len(loaded.annuity(84, interest=0.03)) == 40
    with pytest.raises(mc.MortcoreError, match=r"years 2061–20\d\d, .* written for 2025–2060"):
        loaded.annuity(65, interest=0.03)
    with pytest.raises(mc.MortcoreError, match="closed already"):
        loaded.table(close_from=100)
    assert reloaded(loaded.scaled(0.5)).table(path=2).equals(loaded.scaled(0.5).table(path=2))


def test_the_same_input_gives_the_same_bytes(tmp_path):
    mc.LiLee().fit_quietly(group()).save(tmp_path / "fit.mort")
    for name, fit in {
        "a": mc.LiLee().fit_quietly(group()),
        "b": mc.load(tmp_path / "fit.mort"),
    }.items():
        paths = fit.forecast(5).simulate(100, seed=1, workers=1 + (name == "b"))
        paths.export(tmp_path / f"{name}.mcb")
    assert (tmp_path / "a.mcb").read_bytes() == (tmp_path / "b.mcb").read_bytes()


def test_any_damage_is_refused():
    content, random = FIXTURE.read_bytes(), np.random.default_rng(1)
    damaged = [
        content + bytes(8),
        *(content[:n] for n in (0, 7, 8, 47, 48, 4096, len(content) - 1)),
    ]
    for place in [*range(48), *random.integers(len(content), size=200)]:
        damaged.append(bytearray(content))
        damaged[-1][place] ^= 1 << int(random.integers(8))
    for each in damaged:
        with pytest.raises(mc.MortcoreError, match=r"damaged|not a basis file|newer format"):
            File(each)


def test_load_names_the_file_and_the_fault(tmp_path):
    content = FIXTURE.read_bytes()
    for changed, fault in [(content[:-8], "damaged"), (content[:8] + b"\2" + content[9:], "newer")]:
        (tmp_path / "a.mcb").write_bytes(changed)
        with pytest.raises(mc.MortcoreError, match=rf"a\.mcb: the basis file .*{fault}"):
            mc.load(tmp_path / "a.mcb")


def test_a_small_file_cannot_ask_for_much_memory():
    arrays, many = Arrays(), 2**23
    steps = [0, 1, 0, 0, arrays.doubles([1]), 4, many, 0, 0, arrays.integers([0, 0, many])]
    steps += [4, 1, 1, 0, arrays.integers([0, 0, 1])]
    basis = [arrays.text("a"), 0, 1, 0, 1, 1, arrays.doubles([1]), arrays.integers([]), 0]
    with pytest.raises(mc.MortcoreError, match="too large"):
        seal(arrays.words([arrays.text("{}"), *basis, arrays.integers(steps)]))


def test_bad_requests_write_nothing(men, tmp_path):
    def otherwise_when_recorded(q):
        return q if isinstance(q, np.ndarray) else q / 2

    for bases, name, keywords, message in [
        ({}, "a.mcb", {}, "needs a name"),
        ({1: men}, "a.mcb", {}, "needs a name"),
        ({"a\0b": men}, "a.mcb", {}, "needs a name"),
        ({"men": men.table()}, "a.mcb", {}, "'men' is a DataFrame"),
        ({"men": men}, "a.csv", {}, r"End it with \.mcb"),
        ({"men": men}, "a.mcb", {"duration": {"women": 0}}, "'women'"),
        ({"men": men}, "a.mcb", {"paths": range(3)}, "npy"),
        (men, "a.csv", {}, "paths go to"),
        (men, "a.npy", {"paths": range(41)}, "0 to 39"),
        ({"men": men, "young": TABLE.improved(men, 2012)}, "a.npy", {}, "same first age"),
        (transformed(men, lambda q: q - 0.1), "a.mcb", {}, "no valid q at ages"),
        (transformed(men, otherwise_when_recorded), "a.mcb", {}, "cannot make"),
    ]:
        with pytest.raises(mc.MortcoreError, match=message):
            mc.write_bases(bases, tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())
