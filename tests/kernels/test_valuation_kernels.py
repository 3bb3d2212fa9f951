import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import mortcore
from mortcore import kernels
from mortcore.kernels._jit import _announce_compiling, kernel
from tests.handmade import kannisto
from tests.twins import valuation as twin

RATES = kannisto(np.arange(65, 101))
CURVE = np.linspace(-0.01, 0.05, 50)
FLAT = np.log1p([0.03])


def annuity(rates, forces, deferral=0, term=-1, frequency=1, due=True):
    """Always the full argument list, so that one compilation serves every test."""
    return kernels.annuity(rates, forces, deferral, term, frequency, due)


def insurance(rates, forces, deferral=0, term=-1, frequency=1):
    return kernels.insurance(rates, forces, deferral, term, frequency)


def test_a_constant_force_has_closed_forms():
    mu, delta = 0.04, FLAT[0]
    rates, kept = np.array([mu]), np.exp(-mu - delta)
    exactly = lambda value: pytest.approx(value, rel=1e-13)  # noqa: E731
    assert annuity(rates, FLAT) == exactly(1 / (1 - kept))
    assert annuity(rates, FLAT, due=False) == exactly(kept / (1 - kept))
    assert annuity(rates, FLAT, 5, 10) == exactly(kept**5 * (1 - kept**10) / (1 - kept))
    assert annuity(rates, FLAT, frequency=12) == exactly(1 / (12 * (1 - kept ** (1 / 12))))
    assert annuity(rates, FLAT, frequency=0) == exactly(1 / (mu + delta))
    assert insurance(rates, FLAT, frequency=0) == exactly(mu / (mu + delta))
    assert kernels.life_expectancy(rates) == exactly(1 / mu)


def test_de_moivre_has_closed_forms():
    years = 30
    with np.errstate(divide="ignore"):
        rates = -np.diff(np.log(1 - np.arange(years + 1) / years))
    assert insurance(rates, FLAT) == pytest.approx((1 - 1.03**-years) / 0.03 / years, rel=1e-13)
    alive = np.empty(years + 3)
    kernels.survival(rates, alive)
    np.testing.assert_allclose(alive, (1 - np.arange(years + 3) / years).clip(0), atol=1e-14)


@pytest.mark.parametrize("forces", [FLAT, CURVE], ids=["flat", "curve"])
def test_every_contract_matches_a_sum_over_its_payments(forces):
    for deferral, term, frequency in itertools.product([0, 7, 60], [None, 1, 45], [1, 12]):
        ours, theirs = (deferral, term or -1, frequency), (deferral, term, frequency)
        for due in (True, False):
            expected = twin.annuity(RATES, forces, *theirs, due)
            assert annuity(RATES, forces, *ours, due) == pytest.approx(expected, rel=1e-11)
        expected = twin.insurance(RATES, forces, *theirs)
        assert insurance(RATES, forces, *ours) == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("frequency", [1, 12, 0])
def test_whole_life_insurance_without_interest_is_exactly_one(frequency):
    for rates in np.random.default_rng(1).lognormal(-3, 2, (200, 40)):
        assert insurance(rates, np.zeros(1), frequency=frequency) == 1


def test_forces_that_cancel_or_vanish():
    assert annuity(np.array([0.02]), np.array([-0.02]), 0, 10, 12) == pytest.approx(10)
    assert annuity(np.zeros(1), np.zeros(1)) == np.inf
    assert insurance(np.zeros(1), FLAT) == 0


def test_meaningless_arguments_give_nan():
    for rates, forces, *terms in [
        (np.empty(0), FLAT),
        (RATES, np.empty(0)),
        (-RATES, FLAT),
        (np.append(RATES, np.nan), FLAT),
        (RATES, FLAT, -1),
        (RATES, FLAT, 0, -2),
        (RATES, FLAT, 0, 5, -1),
    ]:
        assert np.isnan(annuity(rates, forces, *terms))


def test_a_book_is_the_sum_of_its_diagonals():
    table = kannisto(np.arange(60, 100)[:, None], np.arange(2012, 2047))
    rows, amounts = np.array([5, 39, 5, 12]), np.array([1.0, 2.0, 3.0, 4.0])
    for book, single in [
        (kernels.annuity_book, twin.annuity),
        (kernels.insurance_book, twin.insurance),
    ]:
        expected = amounts @ [single(table[row:].diagonal(), CURVE) for row in rows]
        assert book(table, rows, amounts, CURVE) == pytest.approx(expected, rel=1e-12)
        assert np.isnan(book(table, rows[:2], amounts, CURVE))
        for outside in (-1, 4, 40):  # a life in row 4 outlives the table's years
            assert np.isnan(book(table, np.array([outside]), np.ones(1), CURVE))


def test_a_users_compiled_loop_calls_the_kernels_through_the_package():
    @numba.njit(nogil=True)
    def monthly(rates, forces):
        return kernels.annuity(rates, forces, frequency=12)

    assert monthly(RATES, FLAT) == annuity(RATES, FLAT, frequency=12)


def test_kernels_need_no_pandas_no_scipy_and_nowhere_to_write(tmp_path):
    package = tmp_path / "mortcore"
    skipped = shutil.ignore_patterns("__pycache__", ".*")
    shutil.copytree(Path(mortcore.__file__).parent, package, ignore=skipped)
    # A file where a folder is needed stops even a user whom permissions do not.
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()
    folders = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked / "home"))
    script = """
import sys
sys.modules.update(pandas=None, scipy=None, matplotlib=None)
import numpy as np
from mortcore import kernels
from mortcore.kernels._jit import kernel
print(kernels.__file__, kernels.annuity.stats.cache_path, sep="\\n")
print(kernels.annuity(np.log([2.0]), np.zeros(1)))
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", script],
        cwd=tmp_path,
        env=os.environ | folders,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    where, cache, value = done.stdout.splitlines()
    assert Path(where).resolve().is_relative_to(package.resolve())
    assert (cache, float(value)) == ("None", pytest.approx(2))


@pytest.mark.parametrize("damage", ["empty index", "cut short", "no room"])
def test_a_damaged_cache_only_costs_a_compilation(tmp_path, monkeypatch, damage):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    assert kernel(double)(1) == 2
    (index,), (code,) = (list(tmp_path.rglob(pattern)) for pattern in ("*.nbi", "*.nbc"))
    if damage == "empty index":
        index.write_bytes(b"")
    elif damage == "cut short":
        code.write_bytes(code.read_bytes()[:100])
    else:
        index.unlink()
        index.mkdir()
    assert kernel(double)(2) == 4
    again = kernel(double)
    assert (again(3), bool(again.stats.cache_hits)) == (6, damage != "no room")


def test_fractions_are_not_cut_short():
    assert annuity(RATES, FLAT, 2.0, 10.0, 4.0) == annuity(RATES, FLAT, 2, 10, 4)
    for terms in ((2.5, 10.0, 4.0), (2.0, 10.5, 4.0), (2.0, -0.5, 4.0), (2.0, 10.0, 0.5)):
        assert np.isnan(annuity(RATES, FLAT, *terms))


@pytest.mark.parametrize("terminal", [False, True])
def test_compiling_is_announced_once_and_only_on_a_terminal(
    tmp_path, monkeypatch, capsys, terminal
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)

    def double(x):
        return 2 * x

    for expected in (terminal, 0):  # The second time, the cache has the code.
        _announce_compiling.cache_clear()
        assert kernel(double)(1) == kernel(double)(1.0) == 2
        assert capsys.readouterr().err.count("compiling") == expected


def test_the_closed_forms_agree_with_the_engine():
    table, forces = mortcore.MortalityTable({90: 0.1, 91: 0.2, 92: 0.3}), np.log1p([0.03])
    rates, terms = -np.log1p(-table.q.to_numpy()), {"frequency": 4, "deferral": 1}
    for name in ("annuity", "insurance"):
        value = getattr(table, name)(90, interest=0.03, closure="constant", **terms)
        assert getattr(mortcore.kernels, name)(rates, forces, **terms) == pytest.approx(
            value, 1e-12
        )
