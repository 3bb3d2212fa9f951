"""Writes the stored folders of today's kinds that are missing. No fixture is ever made again.

format-1 and format-1-first-ensemble were written before results had a chance or a revision.
"""

from contextlib import suppress
from pathlib import Path

import numpy as np

import mortcore as mc

GROUP_SETTINGS = {
    "models": {"lc": mc.LeeCarter(), "li-lee": mc.LiLee()},
    "origins": [1997, 1998],
    "horizon": 3,
}
ANNUITY_SETTINGS = GROUP_SETTINGS | {"annuities": [60, 61], "interest": 0.02}


def formula_populations():
    """Synthetic, in whole numbers, so that they are the same on every platform for ever."""
    ages, years = np.arange(60, 64), np.arange(1990, 2002)
    deaths = 500 + 50 * (ages[:, None] - 60) - 9 * (years - 1990) + ages[:, None] * years % 23
    return {
        f"p{place}": mc.Surface(deaths + place, np.full((4, 12), 50_000), ages=ages, years=years)
        for place in range(3)
    }


if __name__ == "__main__":
    from unittest.mock import patch

    from mortcore.evaluation.backtest.run import run_population

    def only_the_first(plan, data, *rest, **more):
        if data is not group["p0"]:
            raise KeyboardInterrupt
        return run_population(plan, data, *rest, **more)

    group = formula_populations()
    stopping = patch("mortcore.evaluation.backtest.run.run_population", only_the_first)
    for name, settings in [("group", GROUP_SETTINGS), ("annuities", ANNUITY_SETTINGS)]:
        if not (folder := Path(__file__).with_name(f"format-1-{name}")).exists():
            with stopping, suppress(KeyboardInterrupt):
                mc.backtest(group, workers=1, out=folder, **settings)
