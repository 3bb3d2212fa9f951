"""Present values summed payment by payment, and scenarios by dense products, in plain NumPy."""

import numpy as np


def _on_grid(by_year, times):
    """The integral up to each of `times` of a yearly step function whose last value holds."""
    years = int(times.max()) + 1
    steps = np.append(by_year, np.full(max(years - len(by_year), 0), by_year[-1]))
    return np.interp(times, np.arange(len(steps) + 1), np.append(0, np.cumsum(steps)))


def _times(deferral, term, frequency):
    return deferral + np.arange((2_000 if term is None else term) * frequency + 1) / frequency


def annuity(rates, forces, deferral=0, term=None, frequency=1, due=True):
    times = _times(deferral, term, frequency)
    worth = np.exp(-_on_grid(rates, times) - _on_grid(forces, times))
    return (worth[:-1] if due else worth[1:]).sum() / frequency


def insurance(rates, forces, deferral=0, term=None, frequency=1):
    times = _times(deferral, term, frequency)
    return -np.diff(np.exp(-_on_grid(rates, times))) @ np.exp(-_on_grid(forces, times))[1:]


def _splitmix(key, counter):
    with np.errstate(over="ignore"):
        z = np.uint64(key) + np.asarray(counter, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def normals(key, driver, index, count, paths):
    """The standard normals of one index, as (count, paths)."""
    pairs, second_of_pair = np.divmod(np.arange(count)[:, None], 2)
    streams = _splitmix(key, (driver << 40) + (index << 20) + pairs)
    bits = [_splitmix(streams, 2 * np.asarray(paths) + half) for half in (0, 1)]
    first, second = (1 - (half >> np.uint64(12)) / 2.0**52 for half in bits)
    angle, side = np.pi * (second - 0.5), np.where(bits[1] & np.uint64(1), -1, 1)
    return np.sqrt(-2 * np.log(first)) * np.where(
        second_of_pair, side * np.cos(angle), np.sin(angle)
    )


def predictor_paths(projection, key, numbers, paths):
    """The predictor as (ages, horizon, paths); `numbers` name the drivers' random streams."""
    ages, horizon = projection.centre.shape
    total = np.repeat(projection.centre[:, :, None], len(paths), axis=2)
    for number, driver in zip(numbers, projection.drivers, strict=True):
        shifts = np.zeros(ages, int) if driver.shifts is None else driver.shifts
        for j, loading in enumerate(driver.loadings):
            index = driver.response @ normals(key, number, j, driver.response.shape[1], paths)
            total += loading.reshape(ages, -1, 1) * index[shifts[:, None] + np.arange(horizon)]
    return total


def alive(law, age, year, times, uniform=False):
    """A life's survival to each of `times`, stepping from one birthday or new year to the next.

    `law(age, year)` gives q for whole ages and years.
    """
    years = np.arange(int(max(times)) + 2)
    edges = np.unique(np.concatenate([[0], times, years + -age % 1, years + -year % 1]))
    middles = (edges[1:] + edges[:-1]) / 2
    whole = np.floor(age + middles)
    q = law(whole.astype(int), np.floor(year + middles).astype(int))
    start, end = age + edges[:-1] - whole, age + edges[1:] - whole
    kept = (1 - end * q).clip(0) / (1 - start * q) if uniform else (1 - q) ** (end - start)
    return np.append(1, np.cumprod(kept))[np.searchsorted(edges, times)]


def discount(forces, times):
    return np.exp(-_on_grid(forces, times))
