"""Checks and names what `backtest` is given."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mortcore._checks import MAX_YEAR_SPAN, check_listed, counted, number, spans, whole_number
from mortcore._notes import collecting
from mortcore.data.populations import find_populations
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Remedy
from mortcore.estimation.forecaster import Forecaster, as_forecaster
from mortcore.evaluation.backtest.plan import Plan
from mortcore.evaluation.backtest.population import Readable, read
from mortcore.evaluation.backtest.scoring import cohort_rows

_USUAL_INTEREST = 0.03


def check_origins(origins: int | Iterable[int]) -> tuple[int, ...]:
    """The distinct origins, in ascending order."""
    many = isinstance(origins, Iterable) and not isinstance(origins, str)
    listed = list(islice(origins, MAX_YEAR_SPAN + 1)) if many else [origins]  # type: ignore[arg-type]
    if not 0 < len(listed) <= MAX_YEAR_SPAN:
        raise MortcoreError(
            f"Give from 1 to {MAX_YEAR_SPAN:,} origins, such as range(1989, 2005). Each is the "
            "last year that a fit sees."
        )
    return tuple(sorted({whole_number("An origin", origin, 0, 10**9) for origin in listed}))


def check_annuities(ages: Any, interest: float | None) -> tuple[tuple[int, ...], float]:
    """The distinct ages of the annuities in ascending order, and their rate of interest."""
    check_listed("annuities", ages)
    many = isinstance(ages, Iterable) and not isinstance(ages, str)
    listed = islice(ages, MAX_YEAR_SPAN) if many else [] if ages is None else [ages]
    checked = tuple(sorted({whole_number("An annuity's age", age, 0, 200) for age in listed}))
    if interest is None:
        return checked, _USUAL_INTEREST
    if not checked:
        remedy = Remedy("Add {annuities}.", annuities=[65])
        raise MortcoreError("The interest is for annuities, and there are none.", remedy)

    return checked, number("interest", interest, -0.5, 0.5, "Write 3% as 0.03.")


def refuse_annuities_outside(plan: Plan, sources: Iterable[Surface | Readable]) -> None:
    """Refuse an age that suits no population. Reading stops as soon as each has suited one."""
    unsuited = np.array(plan.annuities)
    for source in sources:
        with collecting():  # The worker that reads it again will give the same notes.
            data = read(source)
        if not isinstance(data, Surface):
            return
        unsuited = unsuited[cohort_rows(data, unsuited.tolist(), plan.horizon)[:, 0] < 0]
        if not unsuited.size:
            return
    raise MortcoreError(
        f"An annuity at {unsuited[0]} for {counted(plan.horizon, 'year')} needs ages "
        f"{spans(unsuited[0] + np.arange(plan.horizon))}, below any open age group, and no "
        "population has them all. Choose another age, a shorter horizon, or wider ages."
    )


def name_models(models: Any) -> dict[str, Forecaster]:
    """The models by name. One that was given no name is called by its settings."""
    if isinstance(models, Mapping):
        named = [(str(name), as_forecaster(model)) for name, model in models.items()]
    else:
        several = isinstance(models, Iterable) and not isinstance(models, str)
        named = [(f.label(), f) for f in map(as_forecaster, models if several else [models])]
    return _distinct(named, "models")


def name_populations(populations: Any) -> dict[str, Surface | Readable]:
    """The populations by name. Paths are searched for populations, but those are not read yet."""
    if isinstance(populations, Mapping):
        named = [(str(name), _checked(given)) for name, given in populations.items()]
        return _distinct(named, "populations")
    several = isinstance(populations, list | tuple | Iterator | ValuesView)
    listed = list(populations) if several else [populations]
    paths = [given for given in listed if _is_path(given)]
    named = [*find_populations(paths).items()] if paths else []
    for place, given in enumerate(listed, start=1):
        if not _is_path(given):
            name, sex = getattr(given, "name", None), getattr(given, "sex", None)
            words = [name, None if sex in str(name).split() else sex]
            label = " ".join(word for word in words if isinstance(word, str))
            named.append((label or f"population {place}", _checked(given)))
    return _distinct(named, "populations")


def _is_path(population: Any) -> bool:
    return isinstance(population, str | os.PathLike)


def _checked(population: Any) -> Surface | Readable:
    if _is_path(population):
        return _NamedPath(Path(population).expanduser().absolute())
    if isinstance(population, Surface) or hasattr(population, "read"):
        return population
    raise MortcoreError(
        f"A population is a Surface or a path, not a {type(population).__name__}. "
        "Make one with read_hmd, read_table or Surface(deaths, exposures)."
    )


def _distinct(named: list[tuple[str, Any]], what: str) -> dict[str, Any]:
    if not named:
        raise MortcoreError(f"There are no {what} to backtest. Give at least one.")
    by_name = {}
    for name, item in named:
        if name in by_name:
            raise MortcoreError(f"Two {what} are called {name!r}. Name them in a dict.")
        by_name[name] = item
    return by_name


class _NamedPath(NamedTuple):
    """A path that was given a name, and so must hold one population."""

    path: Path

    def read(self) -> Surface:
        found = find_populations([self.path])
        if len(found) != 1:
            raise MortcoreError(
                f"{self.path} holds {len(found)} populations, and one name cannot "
                "serve them. Give the paths in a list, or choose with find_populations."
            )
        return next(iter(found.values())).read()
