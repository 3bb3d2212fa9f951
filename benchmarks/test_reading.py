"""Reading the twenty populations of the standard backtest, against pandas on the same files."""

import numpy as np
import pandas as pd
import pytest

import mortcore as mc

COUNTRIES = ["GBR_NP", "USA", "AUS", "NLD", "JPN", "FRATNP", "ESP", "CHE", "SWE", "PRT"]

pytestmark = pytest.mark.benchmark(group="Read ten HMD countries, both sexes")


def with_mortcore(folder):
    paths = [folder / code for code in COUNTRIES]
    found = mc.read_populations(paths, ages=(50, 89), years=(1960, None))
    return {name: surface.cells[:2] for name, surface in found.items()}


def with_pandas(folder):
    """Each file is parsed once, by pandas' C reader, and checked no further."""
    found = {}
    for code in COUNTRIES:
        for name in ("Deaths_1x1.txt", "Exposures_1x1.txt"):
            rows = pd.read_csv(
                folder / code / name, sep=r"\s+", skiprows=2, na_values=".", dtype={"Age": str}
            )
            for sex in ("female", "male"):
                values = rows[sex.title()].to_numpy()[rows.Year >= 1960].reshape(-1, 111)
                found.setdefault(f"{code} {sex}", []).append(values.T[50:90])
    return found


@pytest.mark.parametrize(
    ("timed", "other"),
    [
        pytest.param(with_mortcore, with_pandas, marks=pytest.mark.ours, id="mortcore"),
        pytest.param(
            with_pandas, with_mortcore, marks=pytest.mark.baseline("pandas.read_csv"), id="pandas"
        ),
    ],
)
def test_reading(benchmark, data_dir, timed, other):
    found = benchmark.pedantic(timed, (data_dir / "hmd",), rounds=7, warmup_rounds=1)
    expected = other(data_dir / "hmd")
    assert list(found) == list(expected)
    for name, tables in found.items():
        np.testing.assert_allclose(tables, expected[name], rtol=1e-15)
