"""Values a synthetic annuity book in a compiled loop of our own that calls mortcore's kernels.

Each pension is paid monthly, rises at its own rate and is guaranteed for some years, which
`value_book` has no column for. The population is synthetic too.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

import mortcore as mc
from mortcore import kernels

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]

PATHS, LIVES, INTEREST = 1_000, 40, 0.03


@njit(nogil=True)
def value_pensions(
    rates: Floats,
    rows: Integers,
    pensions: Floats,
    net_forces: Floats,
    guarantees: Integers,
    out: Floats,
) -> None:
    """Set `out[path]` to the book's value on the closed table `rates[:, :, path]`."""
    no_deaths = np.zeros(1)
    out[:] = 0
    for life in range(len(rows)):
        forces, years = net_forces[life : life + 1], guarantees[life]
        certain = kernels.annuity(no_deaths, forces, term=years, frequency=12)
        for path in range(len(out)):
            lifetime = kernels.diagonal(rates[:, :, path], rows[life])
            later = kernels.annuity(lifetime, forces, deferral=years, frequency=12)
            out[path] += pensions[life] * (certain + later)


def main() -> None:
    data = next(iter(mc.demo().values())).select(ages=(60, 89))
    # The closed table runs to age 120, which a life aged 60 reaches in its 61st year.
    scenarios = mc.LeeCarter().fit(data).forecast(61).simulate(PATHS, seed=1)

    random = np.random.default_rng(1)
    ages = random.integers(60, 86, LIVES)
    pensions = random.lognormal(9, 0.5, LIVES).round()
    rises = random.choice([0.0, 0.02], LIVES)
    guarantees = random.choice([0, 5, 10], LIVES)
    books = {
        "level": (np.full(LIVES, np.log1p(INTEREST)), np.zeros_like(guarantees)),
        "rising, guaranteed": (np.log1p(INTEREST) - np.log1p(rises), guarantees),
    }

    values = {name: np.empty(PATHS) for name in books}
    for which, rates in scenarios.chunks(closure="kannisto"):
        for name, (net_forces, years) in books.items():
            value_pensions(rates, ages - 60, pensions, net_forces, years, values[name][which])
    values["level, by mortcore"] = scenarios.annuity(
        ages, amount=pensions, interest=INTEREST, frequency=12
    )

    print(f"{'Book':<20}{'0.5%':>12}{'median':>12}{'99.5%':>12}")
    for name, book in values.items():
        quantiles = np.quantile(book, [0.005, 0.5, 0.995])
        print(f"{name:<20}" + "".join(f"{value:>12,.0f}" for value in quantiles))


if __name__ == "__main__":
    main()
