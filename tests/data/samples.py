"""A small synthetic population, and writers that put it in each layout."""

import subprocess
import sys

import numpy as np
import pandas as pd

import mortcore as mc

AGES, YEARS = [60, 61, 62, 63], [1990, 1991, 1992]
SEXES = ["female", "male", "total"]


def counts(sex="male", scale=1):
    """Deaths and exposures that differ in every cell, so that no mix-up goes unseen."""
    step = np.arange(12).reshape(4, 3)
    female, male = (np.array([900 + 53 * step, 81_000.25 - 611.5 * step]) * k for k in (1, 1.5))
    return scale * {"female": female, "male": male, "total": female + male}[sex]


def assert_is_sample(surface, sex="male", scale=1):
    deaths, exposures = counts(sex, scale)
    assert (surface.ages.tolist(), surface.columns.tolist()) == (AGES, YEARS)
    np.testing.assert_allclose(surface.deaths, deaths, rtol=1e-12)
    np.testing.assert_allclose(surface.exposures, exposures, rtol=1e-12)


def wide(sex="male"):
    return [pd.DataFrame(v, pd.Index(AGES, name="age"), YEARS) for v in counts(sex)]


def long(sex="male", scale=1):
    deaths, exposures = (values.T.ravel() for values in counts(sex, scale))
    labels = {"year": np.repeat(YEARS, 4), "age": AGES * 3}
    return pd.DataFrame({**labels, "deaths": deaths, "exposure": exposures})


def hmd_text(title, values, ages=("60", "61", "62", "63+"), years=YEARS, decimals=3):
    """`values` is indexed by sex, age and year."""
    lines = [f"{title}, \tLast modified: 01 Jan 2020;  Methods Protocol: v6 (2017)", ""]
    lines.append("  Year          Age             Female            Male           Total")
    for column, year in enumerate(years):
        for row, age in enumerate(ages):
            cells = ["." if np.isnan(v) else f"{v:.{decimals}f}" for v in values[:, row, column]]
            lines.append(f"  {year}{age:>12} " + "".join(f" {cell:>16}" for cell in cells))
    return "\n".join(lines) + "\n"


def hmd_files(scale=1, country="Norland"):
    """The texts of one country's period files, by name."""
    deaths, exposures = np.stack([counts(sex, scale) for sex in SEXES], axis=1)
    return {
        "Deaths_1x1.txt": hmd_text(f"{country}, Deaths (period 1x1)", deaths),
        "Exposures_1x1.txt": hmd_text(f"{country}, Exposure to risk (period 1x1)", exposures),
    }


def write(folder, texts):
    for name, text in texts.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder


def read_text(folder, text, **options):
    return mc.read_table(write(folder, {"table.csv": text}) / "table.csv", **options)


def many_regions(count):
    """A long table with 7,000 rows for each region."""
    axes = {"region": range(count), "year": range(1950, 2020), "age": range(100)}
    cells = pd.MultiIndex.from_product(axes.values(), names=list(axes))
    exposures = np.random.default_rng(0).uniform(1e4, 1e6, len(cells)).round(2)
    columns = {"deaths": (exposures / 70).round(2), "exposure": exposures}
    return pd.DataFrame(columns, cells).reset_index()


def added_memory(path, options):
    """The peak memory of a fresh process that reads `path`, beyond what its imports take."""
    script = f"""
import re, sys, openpyxl, pandas, pyarrow.compute, pyarrow.csv
from mortcore import read_table
def size(name): return int(re.search(name + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
def peak(): return 1024 * (size("VmHWM") - size("RssFile"))  # The libraries' code is paged in late.
before = peak()
read_table(sys.argv[1], **{options})
print(peak() - before)
"""
    return int(subprocess.check_output([sys.executable, "-c", script, path]))
