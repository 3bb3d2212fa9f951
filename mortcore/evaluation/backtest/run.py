"""Rolling-origin backtests over many populations and models."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

from mortcore._calls import explained
from mortcore._checks import (
    MAX_HORIZON,
    MAX_YEAR_SPAN,
    check_listed,
    probability,
    whole_number,
)
from mortcore._files import PathLike
from mortcore._notes import a_few, warn
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.forecaster import Forecaster
from mortcore.estimation.model import Model
from mortcore.evaluation.backtest.arguments import (
    check_annuities,
    check_origins,
    name_models,
    name_populations,
    refuse_annuities_outside,
)
from mortcore.evaluation.backtest.executors import CRASHED, Finished, Workers
from mortcore.evaluation.backtest.files import StoredResult, settings_of
from mortcore.evaluation.backtest.groups import GroupForecasts, group_fingerprint, run_group
from mortcore.evaluation.backtest.plan import Failure, FitIndex, Plan, PopulationResult, all_failed
from mortcore.evaluation.backtest.population import GroupResults, Readable, read, run_population
from mortcore.evaluation.backtest.processes import Task
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.backtest.scoring import OriginForecast
from mortcore.evaluation.backtest.store import Store

Population = Surface | Readable | PathLike
Candidate = Model[Any] | Forecaster


@explained("backtest(data, [Ensemble(), LeeCarter()], origins=range(1995, 2005), horizon=15)")
def backtest(
    populations: Population | Iterable[Population] | Mapping[str, Population],
    models: Candidate | Iterable[Candidate] | Mapping[str, Candidate],
    *,
    origins: int | Iterable[int],
    horizon: int,
    window: int | None = None,
    clip: int = 0,
    level: float = 0.95,
    annuities: int | Iterable[int] | None = None,
    interest: float | None = None,
    workers: int | None = None,
    executor: Any = None,
    out: PathLike | Store | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Fit each model to each population up to each origin, and score the years that follow.

    A fit that fails becomes rows with a reason, and the rest go on.

    Parameters
    ----------
    populations : Surface, path, list or dict
        A dict names them. Paths, and the sources of `find_populations`, are read by the worker
        that fits them.
    models : Model, Forecaster, list or dict
        A dict names them. A group model is fitted to all the populations at once.
    origins : int or iterable of int
        The last years that the fits see.
    horizon : int
        The number of years scored after each origin.
    window : int, optional
        Fit only this many years up to each origin. A `Forecaster`'s own window overrides it.
    clip : int, default 0
        Cohorts to clip from each end of each fit's data. It does not change what is scored.
    level : float, default 0.95
        The level of the intervals.
    annuities : int or list of int, optional
        Also score an annuity on a life of each of these ages on the 1 January after the origin,
        which pays 1 at the end of each year of the horizon. See `Backtest.annuities`.
    interest : float, default 0.03
        The yearly rate at which the annuities are valued.
    workers : int, optional
        The number of worker processes, or 1 to work in this process. By default the work begins
        here, and moves to a worker on each core if enough is left to repay their start.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the work in place of the local cores. It is left open.
    out : path, optional
        A folder that keeps results as they finish. The same call resumes a run that was stopped.
    progress : bool, optional
        Whether to show a bar on standard error; by default, if that is a terminal.

    Returns
    -------
    Backtest
        The scores, and their summaries.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89))
    >>> models = {"lc": mc.LeeCarter(), "cbd": mc.CBD()}
    >>> mc.backtest(data, models, origins=range(2000, 2005), horizon=10)
    <Backtest of 1 population × 2 models × 5 origins, horizon 10>
    """
    check_listed("origins", origins)
    plan = Plan(
        name_models(models),
        check_origins(origins),
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        None if window is None else whole_number("window", window, 3, MAX_YEAR_SPAN),
        whole_number("clip", clip, 0),
        probability("level", level),
        *check_annuities(annuities, interest),
    )
    store = out if out is None or isinstance(out, Store) else Store(out)
    run = _Run(plan, Workers(workers, executor), store, progress)
    sources = name_populations(populations)
    if plan.group_fits and len(sources) < 2:
        name = [*plan.forecasters][plan.group_fits[0][0]]
        raise MortcoreError(
            f"{name} is a group model, and there is one population. Give two or more, or leave "
            "that model out."
        )
    if any(not each.model.__module__.startswith("mortcore.") for each in plan.forecasters.values()):
        # SciPy has a BLAS of its own, which escapes the limit of one thread if it loads in a task.
        # Our models do not use it, and are spared the time that this import takes.
        import scipy.linalg  # noqa: F401
    if plan.annuities:
        refuse_annuities_outside(plan, sources.values())
    with store.locked() if store else nullcontext():
        stored = store.begin(settings_of(plan), list(sources)) if store else {}
        kept = run.results(sources, stored)
        results = {name: kept[name].result for name in sources}
        _refuse_origins_outside(results.values(), plan)
        if store and any(result.has_scores for result in results.values()):
            store.finish()
            _warn_of_remade_results(store)
    return Backtest(settings_of(plan), results, _note_on_versions(kept.values()))


def open_backtest(folder: PathLike) -> Backtest:
    """Open the results that a backtest has written so far.

    Parameters
    ----------
    folder : path
        What was given to `backtest` as `out`.

    Returns
    -------
    Backtest
        The populations that are finished. A warning says if others are not.
    """
    store = Store(folder)
    kept = store.open()
    if not kept:
        raise MortcoreError(f"{folder} holds no results yet. Run the backtest again to resume it.")
    notes, wanted = _note_on_versions(kept.values()), len(store.manifest["populations"])
    if store.revised:
        text = f"{' and '.join(store.revised)} forecast by another method when this was run."
        notes.append(Note("revised-model", text, "Run it again to make all the results afresh."))
    if len(kept) < wanted or not store.manifest["finished"]:
        text = (
            f"This backtest is unfinished: it has {len(kept):,} of {wanted:,} populations, not "
            "all checked against their data."
        )
        notes.append(Note("unfinished-backtest", text, "Run it again to resume it."))
        warn(notes[-1])
    results = {name: each.result for name, each in kept.items()}
    return Backtest(store.manifest["settings"], results, notes)


@dataclass(frozen=True)
class _Run:
    """Hands out the units of work, and keeps what comes back."""

    plan: Plan
    workers: Workers
    store: Store | None
    progress: bool | None

    def results(
        self, sources: Mapping[str, Surface | Readable | Failure], stored: Mapping[str, set[str]]
    ) -> dict[str, StoredResult]:
        """Every population's results. `stored` has the fingerprints of those in the folder.

        The group models are fitted first, so that all of a population's models are scored together.
        """
        from_groups: dict[str, GroupResults] = {}
        if self.plan.group_fits:
            unread = {n: partial(read, s) for n, s in sources.items() if not isinstance(s, Surface)}
            sources = {**sources, **dict(self._each(unread, "populations read"))}
            group = {name: data for name, data in sources.items() if isinstance(data, Surface)}
            from_groups = self._fit_groups(group, stored)
        threads, kept = self.workers.threads_for_each(len(sources)), {}
        run = partial(run_population, self.plan, threads=threads)
        tasks = {
            name: partial(run, source, from_groups.get(name, GroupResults()), stored.get(name))
            for name, source in sources.items()
        }
        with closing(self._each(tasks, "populations")) as finished:
            for name, made in finished:
                result = all_failed(*self.plan.shape, made) if made is CRASHED else made
                kept[name] = self.store.keep(name, result) if self.store else StoredResult(result)
        return kept

    def _fit_groups(
        self, group: Mapping[str, Surface], stored: Mapping[str, set[str]]
    ) -> dict[str, GroupResults]:
        """Each population's forecasts by the group models, unless all its results are stored."""
        store, tasks = self.store, {}
        fingerprint = group_fingerprint(group) if store else ""
        if all(data.fingerprint() + fingerprint in stored.get(n, ()) for n, data in group.items()):
            return dict.fromkeys(group, GroupResults(fingerprint))
        forecasts: dict[str, dict[FitIndex, OriginForecast | Failure]] = {n: {} for n in group}

        def add(index: FitIndex, made: GroupForecasts) -> None:
            for name, own in made.items():
                forecasts[name][index] = own if isinstance(own, Failure) else own.forecast()

        for index in self.plan.group_fits:
            if store and (kept := store.group_forecasts(index, fingerprint)):
                add(index, kept)
            else:
                tasks[index] = partial(run_group, self.plan, index, group)
        suffix = ""
        with closing(self._each(tasks, "group fits")) as finished:
            for index, made in finished:
                add(index, dict.fromkeys(group, made) if made is CRASHED else made)
                if made is CRASHED:
                    suffix = " crashed"  # The next run will not find this fingerprint, and retries.
                elif store:
                    store.keep_group_forecasts(index, fingerprint, made)
        return {name: GroupResults(fingerprint + suffix, forecasts[name]) for name in group}

    def _each(self, tasks: Mapping[Any, Task], what: str) -> Finished:
        """Run the tasks, under a progress bar if one is wanted."""
        shown = sys.stderr and sys.stderr.isatty() if self.progress is None else self.progress
        finished = self.workers.run(tasks)
        return _with_progress_bar(finished, len(tasks), what) if tasks and shown else finished


def _note_on_versions(kept: Iterable[StoredResult]) -> list[Note]:
    versions = sorted({each.version for each in kept if each.version})
    text = f"The results come from mortcore {' and '.join(versions)}."
    return [Note("mixed-versions", text)] if versions[1:] else []


def _warn_of_remade_results(store: Store) -> None:
    """Say why stored results have been replaced, if any have."""
    own_data = [
        name
        for name, (before, now) in store.replaced.items()
        if before.partition("+")[0] != now.partition("+")[0]  # The rest is the group's.
    ]
    if store.revised:
        why = f"{' and '.join(store.revised)} forecast by another method for"
    elif own_data:
        why = f"The data of {a_few(sorted(own_data))} differ from those behind"
    elif store.replaced:
        why = "The group, or what became of its fits, differs from that behind"
    else:
        return
    text = f"{why} the results in {store.folder}, so those results were made afresh."
    warn(Note("results-remade", text))


def _refuse_origins_outside(results: Iterable[PopulationResult], plan: Plan) -> None:
    """Origins that suit no population at all are a mistake in the call, not a result."""
    fits = len(plan.forecasters) * len(plan.origins)
    for result in results:
        if sum(failure.status == "no data" for failure in result.failures.values()) < fits:
            return
    raise MortcoreError(f"No origin can be scored. {result.failures[0, 0].reason}")


def _with_progress_bar(finished: Finished, total: int, what: str) -> Finished:
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        "Backtesting",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        what,
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=Console(stderr=True),
        auto_refresh=False,  # Beside its thread, users' own code would stay in this process.
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task, drawn = bar.add_task("", total=total), 0.0
    with bar, closing(finished):
        for each in finished:
            yield each
            bar.advance(task)
            if time.monotonic() - drawn > 0.1:
                bar.refresh()
                drawn = time.monotonic()
