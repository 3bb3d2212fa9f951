"""Runs lifelib's BasicTerm_M on one path of a basis file, by sex and calendar year.

    pip install lifelib
    python basic_term.py scheme.mcb 7

The file needs bases named "men" and "women", from age 20 and for 21 years. Without lapses and at a
flat rate of interest, lifelib's value of the claims must be mortcore's term insurance.
"""

import sys
from pathlib import Path

import lifelib
import modelx
import numpy as np
import pandas as pd

import mortcore as mc

INTEREST = 0.03
NAMES = {"M": "men", "F": "women"}


def mort_rate(t):  # noqa: ANN001, ANN201
    """Replaces lifelib's formula, and so sees the names in its model."""
    sexes, ages = (sex() == "F").astype(int), age(t) - first_age  # noqa: F821
    return pd.Series(q[sexes, ages, duration(t)], model_point().index)  # noqa: F821


def main(file: str, path: int) -> None:
    bases = mc.load(file)
    tables = [bases[name].table(path=path) for name in NAMES.values()]
    folder = Path(lifelib.__file__).parent / "libraries" / "basiclife" / "BasicTerm_M"
    engine = modelx.read_model(folder).Projection
    engine.q, engine.first_age = np.stack(tables), tables[0].index[0]
    engine.mort_rate.set_formula(mort_rate)
    engine.lapse_rate.set_formula("lambda t: 0")
    engine.disc_rate_ann = pd.Series(INTEREST, range(150))
    theirs = engine.pv_claims()

    policies, ours = engine.model_point(), 0.0
    for (sex, term), group in policies.groupby(["sex", "policy_term"]):
        terms = {"amount": group["sum_assured"], "term": term, "frequency": 12}
        ours += bases[NAMES[sex]].insurance(group["age_at_entry"], interest=INTEREST, **terms)[path]
    ours *= (1 + INTEREST) ** (1 / 12)  # lifelib pays a claim as the month of death begins.
    print(
        f"Claims on {len(policies):,} policies: lifelib {theirs.sum():,.4f}, mortcore {ours:,.4f}"
    )
    print(f"Relative difference: {theirs.sum() / ours - 1:.1e}")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
