"""Seeded property tests: what is written is read back, and damage never escapes as a crash."""

import contextlib
import gzip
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


NAMES = [
    {"sex": "Sex", "age": "Age", "year": "Year", "d": "Deaths", "e": "Exposure"},
    {
        "sex": "gender",
        "age": "Age class",
        "year": "Time",
        "d": "Number of deaths",
        "e": "Mean population",
    },
    {"sex": "Geschlecht", "age": "Alter", "year": "Jahr", "d": "Gestorbene", "e": "Bevölkerung"},
]
SEXES = [("F", "M"), ("women", "men"), ("weiblich", "männlich"), ("Mujeres", "Hombres")]
AGE_LABELS = [
    ("{}", "{}-{}", "{}+"),
    ("Y{}", "Y{}-{}", "Y_OPEN"),
    ("{} years", "{} to {} years", "{} years and over"),
    ("{}-Jährige", "{} bis {} Jahre", "{} Jahre und mehr"),
    ("{} años", "De {} a {} años", "{} y más años"),
]


class Download:
    """A random surface for two sexes, written in a random mixture of layouts."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.step, self.is_open = pick(random, [1, 1, 5]), random.random() < 0.5
        self.ages = random.integers(0, 60) + self.step * np.arange(random.integers(3, 8))
        self.years = random.integers(1750, 2020) + np.arange(random.integers(2, 7))
        shape = (2, len(self.ages), len(self.years))
        self.exposures = np.round(10 ** random.uniform(3, 7, shape), 2)
        self.deaths = np.round(self.exposures * random.uniform(0.01, 0.3, shape), 2)
        self.deaths[:, 0, 0] = np.nan

    def chance(self, probability=0.3):
        return self.random.random() < probability

    def age_labels(self):
        single, band, rest = pick(self.random, AGE_LABELS)
        texts = [(single if self.step == 1 else band).format(a, a + 4) for a in self.ages]
        return [*texts[:-1], rest.format(self.ages[-1])] if self.is_open else texts

    def table(self, wanted):
        """A frame of the quantities `wanted`, and how many of its columns are labels."""
        names = dict(pick(self.random, NAMES))
        values = {"d": self.deaths.ravel(), "e": self.exposures.ravel()}
        if self.chance():
            names["e"], values["e"] = f"{names['e']} (thousands)", values["e"] / 1000
        axes = {"sex": pick(self.random, SEXES), "age": self.age_labels(), "year": self.years}
        index = pd.MultiIndex.from_product(axes.values(), names=[names[axis] for axis in axes])
        table = pd.DataFrame({names[each]: values[each] for each in wanted}, index)
        if across := pick(self.random, [None, None, "year", "year", "age", "sex"]):
            table = table.unstack(names[across])
            form = pick(self.random, ["{0} {1}", "{1} {0}"])
            bare = len(wanted) == 1 and "thousands" not in names[wanted] and self.chance(0.6)
            table.columns = [("{1}" if bare else form).format(*pair) for pair in table.columns]
        table = table.reorder_levels(list(self.random.permutation(table.index.names)))
        return table.sort_index().reset_index(), table.index.nlevels

    def text(self, wanted):
        random, (table, keys) = self.random, self.table(wanted)
        separator, decimal, grouping = pick(random, STYLES)
        marks, gap = str.maketrans({".": decimal, ",": grouping}), pick(random, [".", ":", "NA"])
        table = table.astype(object)
        table.iloc[:, keys:] = table.iloc[:, keys:].map(
            lambda v: gap if np.isnan(v) else f"{v:,.5f}".translate(marks) + " p" * self.chance(0.1)
        )
        if self.chance():  # labels on the first row of their blocks
            table.iloc[table.iloc[:, 0].duplicated().to_numpy(), 0] = ""
        elif self.chance():
            part = table.assign(cause="Cancer")
            part.iloc[:, keys:-1] = gap
            table = pd.concat([table.assign(cause="All causes"), part], ignore_index=True)
            table = table.sample(frac=1, random_state=random, ignore_index=True)
        text = table.to_csv(
            sep=separator, index=self.chance(), index_label=False, lineterminator="\n"
        )
        text = (
            pick(random, ["", "Tableau 7, édition 2020\n\n"])
            + text
            + pick(random, ["", "\nSource: us\n"])
        )
        text = text.replace("\n", pick(random, ["\n", "\r\n", "\r"]))
        content = text.encode(pick(random, ["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        return gzip.compress(content) if self.chance() else content


@pytest.mark.filterwarnings("error::mortcore.DataWarning")
@pytest.mark.parametrize("seed", range(60))
def test_any_surface_survives_any_mixture_of_layouts(tmp_path, seed):
    download = Download(seed)
    files = {wanted: download.text(wanted) for wanted in pick(download.random, [["de"], "de"])}
    paths = [write(tmp_path, {f"{name}.txt": text}) / f"{name}.txt" for name, text in files.items()]
    found = mc.read_populations(paths[0], exposures=paths[1] if len(paths) > 1 else None)
    assert len(found) == 2
    for surface in found.values():
        sex = ["female", "male"].index(surface.sex)
        np.testing.assert_array_equal(surface.ages, download.ages)
        np.testing.assert_array_equal(surface.years, download.years)
        assert surface.open_ended == download.is_open
        np.testing.assert_array_equal(surface.deaths, download.deaths[sex])
        np.testing.assert_array_equal(surface.exposures, download.exposures[sex])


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
@pytest.mark.filterwarnings("ignore::mortcore.DataWarning")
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
