"""Rolling-origin backtests over many populations and models."""

from __future__ import annotations

import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, ValuesView
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from mortcore import __version__
from mortcore._checks import (
    MAX_HORIZON,
    MAX_YEAR_SPAN,
    check_listed,
    probability,
    whole_number,
)
from mortcore._files import PathLike
from mortcore._replication import worker_count
from mortcore.data.populations import find_populations
from mortcore.data.surface import Surface
from mortcore.errors import DataWarning, MortcoreError
from mortcore.estimation.forecaster import Forecaster, as_forecaster
from mortcore.estimation.model import Model
from mortcore.evaluation.backtest import executors
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.backtest.store import Store, settings_of
from mortcore.evaluation.backtest.walk import (
    Failure,
    Outcome,
    Plan,
    Readable,
    all_failed,
    run_population,
)

Population = Surface | Readable | PathLike
Candidate = Model[Any] | Forecaster

_CRASH = Failure(
    "crashed", "Its worker died, and so did the next. Check that there is enough memory."
)


def backtest(
    populations: Population | Iterable[Population] | Mapping[str, Population],
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
    *,
    origins: int | Iterable[int],
    horizon: int,
    window: int | None = None,
    clip: int = 0,
    level: float = 0.95,
    workers: int | None = None,
    executor: Any = None,
    out: PathLike | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Fit each model to each population up to each origin, and score the `horizon` years after.

    A fit sees all the years up to its origin, or the last `window`, less `clip` cohorts at each
    end. What fails becomes rows with a reason, and the rest go on. The work runs on `workers`
    cores (by default all), or on a `concurrent.futures` executor or Dask client. With `out`,
    results are kept in that folder as they finish, and the same call resumes. `progress` shows
    a bar, by default if standard error is a terminal.
    """
    check_listed("origins", origins)
    plan = Plan(
        _name_models(models),
        _check_origins(origins),
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        None if window is None else whole_number("window", window, 3, MAX_YEAR_SPAN),
        whole_number("clip", clip, 0),
        probability("level", level),
    )
    cores = worker_count(workers)
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "submit")):
        raise MortcoreError(
            f"executor is {executor!r}. Give a concurrent.futures executor or a Dask Client."
        )
    sources, settings = _name_populations(populations), settings_of(plan)
    names = list(sources)
    store = None if out is None else Store(out)
    stored: dict[str, tuple[Outcome, str]] = {}
    if store:
        store.begin(settings, names)
        stored = _read_all(store)

    threads = max(1, cores // len(names)) if executor is None else 1
    known = {name: outcome.fingerprint for name, (outcome, _) in stored.items()}
    tasks = [
        partial(run_population, plan, source, known.get(name, "") if store else None, threads)
        for name, source in sources.items()
    ]
    if executor is None:
        finished = executors.run_locally(tasks, cores)
    else:
        finished = executors.run_on(executor, tasks, workers)

    outcomes, versions, changed = {}, set(), []
    with closing(finished), _progress_bar(len(names), progress) as advance:
        for place, outcome in finished:
            name, version = names[place], __version__
            if outcome is None:
                outcome, version = stored[name]
            else:
                if isinstance(outcome, executors.WorkerDied):
                    outcome = all_failed(*plan.shape, _CRASH)
                if known.get(name) and outcome.fingerprint:
                    changed.append(name)
                if store:
                    store.write(name, outcome)
            outcomes[name] = outcome
            versions.add(version)
            advance()

    result = Backtest(settings, {name: outcomes[name] for name in names}, _mixed(versions))
    _refuse_origins_outside(outcomes.values(), plan, store)
    if store:
        store.finish()
    if changed:
        listed = ", ".join(sorted(changed)[:5]) + (", …" if len(changed) > 5 else "")
        warnings.warn(
            f"The data of {listed} differ from those behind the results in {out}, so those "
            "results were made afresh.",
            DataWarning,
            stacklevel=2,
        )
    return result


def open_backtest(folder: PathLike) -> Backtest:
    """The results that `backtest(..., out=folder)` has written so far."""
    store = Store(folder)
    store.open()
    stored, wanted = _read_all(store), len(store.manifest["populations"])
    if not stored:
        raise MortcoreError(f"{folder} holds no results yet. Run the backtest again to resume it.")
    notes = _mixed({version for _, version in stored.values() if version})
    if len(stored) < wanted or not store.manifest["finished"]:
        notes.append(
            f"This backtest is unfinished: it has {len(stored):,} of {wanted:,} populations, not "
            "all checked against their data. Run it again to resume it."
        )
        warnings.warn(notes[-1], DataWarning, stacklevel=2)
    outcomes = {name: outcome for name, (outcome, _) in stored.items()}
    return Backtest(store.manifest["settings"], outcomes, notes)


def _read_all(store: Store) -> dict[str, tuple[Outcome, str]]:
    return {name: kept for name in store.manifest["populations"] if (kept := store.read(name))}


def _mixed(versions: set[str]) -> list[str]:
    listed = " and ".join(sorted(versions))
    return [f"The results come from mortcore {listed}."] if len(versions) > 1 else []


def _refuse_origins_outside(outcomes: Iterable[Outcome], plan: Plan, store: Store | None) -> None:
    """Origins that suit no population at all are a mistake in the call, not a result."""
    cases = len(plan.forecasters) * len(plan.origins)
    for outcome in outcomes:
        if sum(failure.status == "no data" for failure in outcome.failures.values()) < cases:
            return
    if store:
        store.discard()
    raise MortcoreError(f"No origin can be scored. {outcome.failures[0, 0].reason}")


def _check_origins(origins: int | Iterable[int]) -> tuple[int, ...]:
    many = isinstance(origins, Iterable) and not isinstance(origins, str)
    listed = list(islice(origins, MAX_YEAR_SPAN + 1)) if many else [origins]  # type: ignore[arg-type]
    if not 0 < len(listed) <= MAX_YEAR_SPAN:
        raise MortcoreError(
            f"Give from 1 to {MAX_YEAR_SPAN:,} origins, such as range(1989, 2005). Each is the "
            "last year that a fit sees."
        )
    return tuple(sorted({whole_number("An origin", origin, 0, 10**9) for origin in listed}))


def _name_models(models: Any) -> dict[str, Forecaster]:
    if isinstance(models, Mapping):
        named = [(str(name), as_forecaster(model)) for name, model in models.items()]
    else:
        several = isinstance(models, Iterable) and not isinstance(models, str)
        named = [(f.label(), f) for f in map(as_forecaster, models if several else [models])]
    return _distinct(named, "models")


def _name_populations(populations: Any) -> dict[str, Surface | Readable]:
    if isinstance(populations, Mapping):
        named = [
            (
                str(name),
                _OnlyOne(Path(given).expanduser().absolute())
                if _is_path(given)
                else _checked(given),
            )
            for name, given in populations.items()
        ]
        return _distinct(named, "populations")
    several = isinstance(populations, list | tuple | Iterator | ValuesView)
    listed = list(populations) if several else [populations]
    paths = [given for given in listed if _is_path(given)]
    named = [*find_populations(paths).items()] if paths else []
    for number, given in enumerate(listed, start=1):
        if not _is_path(given):
            name, sex = getattr(given, "name", None), getattr(given, "sex", None)
            words = [name, None if sex in str(name).split() else sex]
            label = " ".join(word for word in words if isinstance(word, str))
            named.append((label or f"population {number}", _checked(given)))
    return _distinct(named, "populations")


def _is_path(population: Any) -> bool:
    return isinstance(population, str | os.PathLike)


def _checked(population: Any) -> Surface | Readable:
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


class _OnlyOne(NamedTuple):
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


@contextmanager
def _progress_bar(total: int, wanted: bool | None) -> Iterator[Callable[[], None]]:
    if not (wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        "Backtesting",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        "populations",
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        auto_refresh=False,  # its thread would rule out forking workers
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task, drawn = bar.add_task("", total=total), 0.0

    def advance() -> None:
        nonlocal drawn
        bar.advance(task)
        if time.monotonic() - drawn > 0.1:
            bar.refresh()
            drawn = time.monotonic()

    with bar:
        yield advance
