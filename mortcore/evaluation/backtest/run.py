"""Rolling-origin backtests over many populations and models."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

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
from mortcore.evaluation.backtest.arguments import check_origins, name_models, name_populations
from mortcore.evaluation.backtest.executors import Workers
from mortcore.evaluation.backtest.forks import Task, WorkerDied
from mortcore.evaluation.backtest.groups import GroupForecasts, group_fingerprint, run_group
from mortcore.evaluation.backtest.outcome import Case, Failure, Outcome, Plan, all_failed
from mortcore.evaluation.backtest.records import Kept, settings_of
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.backtest.scoring import Attempt
from mortcore.evaluation.backtest.store import Store
from mortcore.evaluation.backtest.walk import Membership, Readable, read, run_population

KeyT = TypeVar("KeyT")
Population = Surface | Readable | PathLike
Candidate = Model[Any] | Forecaster

_CRASH = Failure(
    "crashed", "Its worker died, and so did the next. Check that there is enough memory."
)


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
    workers: int | None = None,
    executor: Any = None,
    out: PathLike | Store | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Fit each model to each population up to each origin, and score the `horizon` years after.

    A fit sees all the years up to its origin, or the last `window`, less `clip` cohorts at each
    end. A group model sees those years of every population. What fails becomes rows with a
    reason, and the rest go on. The work runs on `workers` cores (by default all), or on a
    `concurrent.futures` executor or Dask client. With `out`, results are kept in that folder as
    they finish, and the same call resumes. `progress` shows a bar, by default if standard error
    is a terminal.
    """
    check_listed("origins", origins)
    plan = Plan(
        name_models(models),
        check_origins(origins),
        whole_number("horizon", horizon, 1, MAX_HORIZON),
        None if window is None else whole_number("window", window, 3, MAX_YEAR_SPAN),
        whole_number("clip", clip, 0),
        probability("level", level),
    )
    store = out if out is None or isinstance(out, Store) else Store(out)
    run = _Run(plan, Workers(workers, executor), store, progress)
    sources = name_populations(populations)
    if plan.group_cases and len(sources) < 2:
        name = [*plan.forecasters][plan.group_cases[0][0]]
        raise MortcoreError(
            f"{name} is a group model, and there is one population. Give two or more, or leave "
            "that model out."
        )
    with store.locked() if store else nullcontext():
        stored = store.begin(settings_of(plan), list(sources)) if store else {}
        kept = run.results(sources, stored)
        outcomes = {name: kept[name].outcome for name in sources}
        _refuse_origins_outside(outcomes.values(), plan)
        if store and any(outcome.has_scores for outcome in outcomes.values()):
            store.finish()
            if remade := _why_remade(store):
                warn(remade)
    return Backtest(settings_of(plan), outcomes, _mixed(kept.values()))


def open_backtest(folder: PathLike) -> Backtest:
    """The results that `backtest(..., out=folder)` has written so far."""
    store = Store(folder)
    kept = store.open()
    if not kept:
        raise MortcoreError(f"{folder} holds no results yet. Run the backtest again to resume it.")
    notes, wanted = _mixed(kept.values()), len(store.manifest["populations"])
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
    outcomes = {name: each.outcome for name, each in kept.items()}
    return Backtest(store.manifest["settings"], outcomes, notes)


@dataclass(frozen=True)
class _Run:
    """Hands out the units of work, and keeps what comes back."""

    plan: Plan
    workers: Workers
    store: Store | None
    progress: bool | None

    def results(
        self, sources: Mapping[str, Surface | Readable | Failure], stored: Mapping[str, set[str]]
    ) -> dict[str, Kept]:
        """The group models go first, so that every model of a population is scored together."""
        memberships: dict[str, Membership] = {}
        if self.plan.group_cases:
            unread = {n: partial(read, s) for n, s in sources.items() if not isinstance(s, Surface)}
            sources = {**sources, **dict(self._each(unread, "populations read"))}
            group = {name: data for name, data in sources.items() if isinstance(data, Surface)}
            memberships = self._memberships(group, stored)
        run = partial(
            run_population, self.plan, threads=self.workers.threads_for_each(len(sources))
        )
        tasks = {
            name: partial(run, source, memberships.get(name, Membership()), stored.get(name))
            for name, source in sources.items()
        }
        kept = {}
        with closing(self._each(tasks, "populations")) as finished:
            for name, made in finished:
                outcome = all_failed(*self.plan.shape, made) if made is _CRASH else made
                kept[name] = self.store.keep(name, outcome) if self.store else Kept(outcome)
        return kept

    def _memberships(
        self, group: Mapping[str, Surface], stored: Mapping[str, set[str]]
    ) -> dict[str, Membership]:
        store, forecasts = self.store, dict[Case, GroupForecasts]()
        fingerprint = group_fingerprint(group) if store else ""
        if all(data.fingerprint() + fingerprint in stored.get(n, ()) for n, data in group.items()):
            return dict.fromkeys(group, Membership(fingerprint))
        tasks, crashed = {}, ""
        for case in self.plan.group_cases:
            if store and (kept := store.group_forecasts(case, fingerprint)):
                forecasts[case] = kept
            else:
                tasks[case] = partial(run_group, self.plan, case, group)
        with closing(self._each(tasks, "group fits")) as finished:
            for case, made in finished:
                forecasts[case] = dict.fromkeys(group, made) if made is _CRASH else made
                if made is _CRASH:
                    crashed = " crashed"  # so that the next run does not take these results
                elif store:
                    store.keep_group_forecasts(case, fingerprint, made)
        attempts: dict[str, dict[Case, Attempt | Failure]] = {name: {} for name in group}
        for case, members in forecasts.items():
            for name, made in members.items():
                attempts[name][case] = made if isinstance(made, Failure) else made.attempt()
        return {name: Membership(fingerprint + crashed, attempts[name]) for name in group}

    def _each(
        self, tasks: Mapping[KeyT, Task], what: str
    ) -> Generator[tuple[KeyT, Any], None, None]:
        """Each task's key and result, or `_CRASH`, as they finish."""
        if not tasks:
            return
        keys, finished = list(tasks), self.workers.run(list(tasks.values()))
        with closing(finished), _progress_bar(len(keys), what, self.progress) as advance:
            for place, result in finished:
                yield keys[place], _CRASH if isinstance(result, WorkerDied) else result
                advance()


def _mixed(kept: Iterable[Kept]) -> list[Note]:
    versions = sorted({each.version for each in kept if each.version})
    text = f"The results come from mortcore {' and '.join(versions)}."
    return [Note("mixed-versions", text)] if versions[1:] else []


def _why_remade(store: Store) -> Note | None:
    """The warning for stored results that have been replaced, if there are any."""
    own_data = [
        name
        for name, (before, now) in store.replaced.items()
        if before.partition("+")[0] != now.partition("+")[0]  # the rest is the group's
    ]
    if store.revised:
        why = f"{' and '.join(store.revised)} forecast by another method for"
    elif own_data:
        why = f"The data of {a_few(sorted(own_data))} differ from those behind"
    elif store.replaced:
        why = "The group, or what became of its fits, differs from that behind"
    else:
        return None
    return Note("results-remade", f"{why} the results in {store.folder}, so they were made afresh.")


def _refuse_origins_outside(outcomes: Iterable[Outcome], plan: Plan) -> None:
    """Origins that suit no population at all are a mistake in the call, not a result."""
    cases = len(plan.forecasters) * len(plan.origins)
    for outcome in outcomes:
        if sum(failure.status == "no data" for failure in outcome.failures.values()) < cases:
            return
    raise MortcoreError(f"No origin can be scored. {outcome.failures[0, 0].reason}")


@contextmanager
def _progress_bar(total: int, what: str, wanted: bool | None) -> Iterator[Callable[[], None]]:
    if not (wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda: None
        return
    from rich import progress
    from rich.console import Console

    bar = progress.Progress(
        "Backtesting",
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        what,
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
