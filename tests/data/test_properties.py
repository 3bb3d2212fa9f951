"""Seeded property tests: what is written is read back, and damage never escapes as a crash."""

import contextlib
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from mortcore.kernels import _hmd
from tests.data.samples import hmd_files, long, read_text, wide, write

STYLES = [(",", ".", ""), (",", ".", ","), (";", ",", "."), (";", ",", " "), ("\t", ".", ",")]


def pick(random, choices):
    return choices[random.integers(len(choices))]


def damaged(random, content):
    content = bytearray(content)
    for _ in range(random.integers(1, 4)):
        start = random.integers(len(content) + 1)
        patch = pick(random, [b"", b"", b",", b" ", b"\n", b'"', b"-", b"+", b".", b"9", b"e9"])
        patch = patch if random.random() < 0.8 else random.bytes(2)
        content[start : start + pick(random, [0, 1, 1, 3, 30, 1000])] = patch
    return bytes(content)


@pytest.mark.parametrize("seed", range(40))
def test_any_surface_survives_any_way_of_saving_it(tmp_path, seed):
    random = np.random.default_rng(seed)
    ages = random.integers(0, 60) + pick(random, [1, 5]) * np.arange(random.integers(2, 9))
    years = random.integers(1750, 2020) + np.arange(random.integers(2, 9))
    exposures = np.round(10 ** random.uniform(2, 7, (len(ages), len(years))), 2)
    deaths = np.round(exposures * random.uniform(0, 0.3, exposures.shape), 2)
    deaths.flat[random.integers(deaths.size)] = np.nan
    separator, decimal, grouping = pick(random, STYLES)
    marks, gap = str.maketrans({".": decimal, ",": grouping}), pick(random, ["", ".", ":", "NA"])
    tables = [
        pd.DataFrame(values, pd.Index(ages, name="Age"), pd.Index(years, name="Year")).map(
            lambda value: gap if np.isnan(value) else f"{value:,.2f}".translate(marks)
        )
        for values in (deaths, exposures)
    ]
    form = pick(random, ["long", "wide", "turned"])
    if form == "long":
        columns = {"Deaths": tables[0].stack(), "Exposure": tables[1].stack()}
        tables = [pd.DataFrame(columns).sample(frac=1, random_state=seed)]
    for name, table in zip("ab", tables, strict=False):
        text = (table.T if form == "turned" else table).to_csv(sep=separator, lineterminator="\n")
        text = pick(random, ["", "Décès, 2020\n\n"]) + text + pick(random, ["", "\nSource: us\n"])
        text = text.replace("\n", pick(random, ["\n", "\r\n", "\r"]))
        write(tmp_path, {name: text.encode(pick(random, ["utf-8-sig", "utf-16", "cp1252"]))})

    surface = mc.read_table(tmp_path / "a", exposures=None if form == "long" else tmp_path / "b")
    assert (surface.ages.tolist(), surface.years.tolist()) == (ages.tolist(), years.tolist())
    np.testing.assert_array_equal(surface.deaths, deaths)
    np.testing.assert_array_equal(surface.exposures, exposures)


@pytest.mark.filterwarnings("ignore::mortcore.DataWarning")
@pytest.mark.parametrize("form", ["long", "wide", "xlsx", "parquet", "zip"])
def test_damage_gives_a_valid_surface_or_a_clear_error(tmp_path, form):
    random, stream = np.random.default_rng(1), io.BytesIO()
    if form == "zip":
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in hmd_files().items():
                archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
    else:
        frame = wide()[0] if form == "wide" else long().assign(sex="male")
        {"xlsx": frame.to_excel, "parquet": frame.to_parquet}.get(form, frame.to_csv)(stream)
    refused = 0
    for _ in range(80):
        content = damaged(random, stream.getvalue())
        try:
            if form == "zip":
                surface = mc.read_hmd(write(tmp_path, {"a.zip": content}) / "a.zip", sex="male")
            else:
                exposures = wide()[1] if form == "wide" else None
                surface = read_text(tmp_path, content, exposures=exposures)
        except mc.MortcoreError:
            refused += 1
        else:
            assert np.isfinite(surface.cells).all()
            assert np.min(surface.cells) >= 0
    assert refused > 20


@pytest.mark.kernel
def test_the_scanner_and_the_careful_reader_agree_on_damaged_files(tmp_path):
    random, texts, compared = np.random.default_rng(2), hmd_files(), 0
    title, body = texts["Deaths_1x1.txt"].encode().split(b"Total\n")
    for _ in range(200):
        lines, results = damaged(random, body), []
        for header_end in (b"Total\n", b"TOTAL\n"):  # the scanner takes only the first
            write(tmp_path, texts | {"Deaths_1x1.txt": title + header_end + lines})
            with contextlib.suppress(mc.MortcoreError):
                results.append(mc.read_hmd(tmp_path, sex="male").fingerprint())
        assert len(results) != 1, lines
        assert len(set(results)) <= 1, lines
        compared += bool(results)
    assert compared > 10


@pytest.mark.kernel
def test_the_scanner_rounds_as_python_does_and_stays_inside_its_buffers():
    random = np.random.default_rng(3)
    words = [f"{10 ** random.uniform(-6, 8):.{random.integers(7)}f}" for _ in range(3000)]
    text = "".join(f" 1990 5-9 {' '.join(words[i : i + 3])}\n" for i in range(0, 3000, 3)).encode()
    table = np.empty((6, 1000))
    assert _hmd.scan(text, table) == 1000
    assert table[:3, -1].tolist() == [1990, 5, 9]
    assert table[3:].T.ravel().tolist() == [float(word) for word in words]
    assert _hmd.scan(text, np.empty((6, 999))) == -1
    line = b"  1990          110+   .   1.5   2"
    counts = [_hmd.scan(np.frombuffer(line[:n], np.uint8).copy(), table) for n in range(35)]
    assert counts == [0, 0, 0] + [-1] * 31 + [1]
