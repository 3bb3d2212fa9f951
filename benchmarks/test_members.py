"""A synthetic CSV file of 500,000 members, read and valued, against pandas only reading it."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import mortcore as mc
from benchmarks.results import duration
from benchmarks.test_books import TABLES, seconds

MEMBERS = 500_000


def synthetic_members(count, *, dates):
    """As an administrator keeps them; or else the fewest columns, which pandas reads fastest."""
    random = np.random.default_rng(1)
    sexes, pensions = random.choice(["M", "F"], count), random.lognormal(9, 0.7, count).round(2)
    if not dates:
        ages = random.uniform(30, 95, count).round(2)
        return pd.DataFrame({"id": range(count), "sex": sexes, "age": ages, "pension": pensions})
    born = np.datetime64("1932-01-01") + random.integers(0, 22_000, count)
    columns = {
        "id": [f"M{number:07}" for number in random.permutation(count)],
        "sex": sexes,
        "date of birth": born.astype(str),
        "pension": pensions,
        "retirement age": 65,
        "escalation": random.choice([0, 0.02], count),
        "spouse date of birth": (born + random.integers(-2_000, 2_000, count)).astype(str),
        "spouse share": 0.5,
    }
    return pd.DataFrame(columns)


@pytest.mark.parametrize("dates", [True, False], ids=["dates and spouses", "four columns"])
def test_reading_and_valuing_a_long_file(record, tmp_path, dates):
    file, members = tmp_path / "members.csv", synthetic_members(MEMBERS, dates=dates)
    members.to_csv(file, index=False)
    value = partial(mc.value_book, bases=TABLES, year="2025-07-01", interest=0.03)
    np.testing.assert_allclose(value(file).values[:100], value(members[:100]).values, rtol=1e-9)
    ours, reading = seconds(partial(value, file)), seconds(partial(pd.read_csv, file))
    record.figure(
        f"{MEMBERS:,} members in {members.shape[1]} columns, read and valued, against pandas",
        f"{ours / reading:.2f} times its {duration(reading)}",
        "under 2.5",
    )
