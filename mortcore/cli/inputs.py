"""From a command's flags to populations and their fits."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from mortcore._checks import spans
from mortcore._files import check_output, json_records
from mortcore._notes import merged, warn
from mortcore.cli import output
from mortcore.cli.messages import Status, about, complain, status_of, with_progress
from mortcore.cli.options import flag_name
from mortcore.errors import MortcoreError, Note

if TYPE_CHECKING:
    import pandas as pd

    from mortcore.data.source import Source
    from mortcore.data.surface import Surface
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.forecaster import Forecaster
    from mortcore.estimation.group import GroupFit

GROUP = "group"
"""What stands for a population's name where all are fitted together."""
_DEMO_AGES = (50, 89)
_AXES = ("years", "cohorts", "ages")


def find(paths: Sequence[str], demo: bool, explain: bool, **flags: Any) -> dict[str, Source]:
    """The populations that the data flags name, not yet read. --clip is left to each fit."""
    from mortcore.data.populations import Source, find_populations

    excluded = {axis: flags.pop(f"exclude_{axis}") for axis in _AXES}
    given = {name: value for name, value in flags.items() if value not in (None, (), False)}
    selection = {}
    if demo:
        ranges = given.keys() & {*_AXES, "trim"}
        selection = {"ages": _DEMO_AGES} | {name: given.pop(name) for name in ranges}
        sources = _demo_sources(given.pop("population", ()))
        if paths or given:
            clash = paths[0] if paths else flag_name(next(iter(given)))
            raise MortcoreError(f"--demo reads no files, so {clash} does not apply. Leave one out.")
    elif paths:
        _refuse_stray_words(paths)
        sources = find_populations(list(paths), **given)
    else:
        raise MortcoreError("There are no data. Give files or folders, or try --demo.")
    if explain:
        _explain(sources)
    return {
        name: Source(partial(_prepare, source, selection, excluded, len(sources) > 1))
        for name, source in sources.items()
    }


def _refuse_stray_words(paths: Sequence[str]) -> None:
    """The shell splits `--ages 60 89`, and what is left over would be taken for a file."""
    for word in paths:
        if re.fullmatch(r"[\w-]+(=.*)?", word) and not os.path.exists(word) and len(paths) > 1:
            raise MortcoreError(
                f"{word} does not exist. Check the path or, if it belongs to a flag, write that "
                "without spaces: --ages 60-89, --models lc,cbd or --model tvc:order=4."
            )


def _explain(sources: Mapping[str, Source]) -> None:
    for name, source in sources.items():
        with suppress(MortcoreError):  # It is reported when the population is fitted.
            reading = source.read().reading or "It is synthetic."
            output.print_lines(f"{name}\n{textwrap.indent(reading, '  ')}\n", err=True)


def _demo_sources(wanted: Iterable[str]) -> dict[str, Source]:
    from mortcore.data.options import choose
    from mortcore.data.synthetic import demo_sources

    sources = demo_sources()
    names = {name.removeprefix("synthetic "): name for name in sources}
    kinds = [name.removeprefix("synthetic ") for name in wanted]
    chosen = choose("population", kinds, list(names), "The demo")
    return {names[kind]: sources[names[kind]] for kind in chosen}


def _prepare(
    source: Source, selection: dict[str, Any], excluded: dict[str, list[int]], one_of_many: bool
) -> Surface:
    """Read one population, select from it, and give no weight to what the flags exclude."""
    data = source.read()
    data = data.select(**selection) if selection else data
    if not any(excluded.values()):
        return data
    if one_of_many:
        excluded = {axis: _labels_in(data, axis, labels) for axis, labels in excluded.items()}
    return data.exclude(**excluded)


def _labels_in(data: Surface, axis: str, labels: list[int]) -> list[int]:
    """The `labels` that the data have. Populations end in different years, so others only warn."""
    held = set(data.labels_of(axis).ravel().tolist())
    if absent := set(labels) - held:
        text = f"Some data do not reach the excluded {axis} {spans(absent)}."
        warn(Note("excluded-outside-data", text))
    return [label for label in labels if label in held]


def check_outputs(
    data: Mapping[str, Any],
    *files: str | None,
    report: str | None = None,
    suffixes: Sequence[str] = (),
) -> None:
    """Refuse, before any work, a file that cannot be written or that would replace another."""
    taken = {os.path.realpath(path) for path in (*data["paths"], data["exposures"]) if path}
    for path in filter(None, (*files, report)):
        if path != report and path.lower().endswith(".html"):
            raise MortcoreError(f"{path} names a page. Write that with --report in place of --out.")
        target = str(check_output(path, (".html", ".htm") if path == report else suffixes))
        if target in taken:
            raise MortcoreError(f"{path} is named twice, and would be lost. Choose another name.")
        taken.add(target)


class NamedFit(NamedTuple):
    """A fit, under the names that the user knows."""

    population: str
    model: str
    fit: Fit[Any]


@dataclass
class Batch:
    """The fits that a command has made, and what went wrong with the rest."""

    fits: list[NamedFit] = field(default_factory=list)
    groups: dict[str, GroupFit] = field(default_factory=dict)
    """The fits of group models, by model. Their populations' fits are also among `fits`."""
    failures: dict[tuple[str, str | None], Note] = field(default_factory=dict)
    """By population and model. The model is `None` if the population could not be read."""

    @contextmanager
    def attempt(self, population: str, model: str | None = None) -> Iterator[None]:
        """Do one population's work. Bad input is reported and recorded, and stops only this."""
        try:
            yield
        except MortcoreError as error:
            self.failures[population, model] = error.note
            complain("Error", self._failure(population, model))

    def _failure(self, population: str, model: str | None) -> str:
        subject = f"{population}, {model}" if model else population
        return about(subject, self.failures[population, model])

    def add(self, name: str, model: str, fit: Any, chosen: Iterable[str] = ()) -> None:
        """Take in a population's fit, or a group's with its `chosen` populations."""
        fit.check_deaths()
        fit.warn_unless_converged()
        if fit.model.fits_group:
            self.groups[model] = fit
            self.fits += [NamedFit(population, model, fit[population]) for population in chosen]
        else:
            self.fits.append(NamedFit(name, model, fit))

    def wholes(self) -> dict[tuple[str, str], Fit[Any] | GroupFit]:
        """What is saved or summarised as one, by population and model."""
        alone = {(who, model): fit for who, model, fit in self.fits if model not in self.groups}
        return {**alone, **{(GROUP, model): fit for model, fit in self.groups.items()}}

    def write_report(self, subject: Any, path: str, *notes: str, **keywords: Any) -> None:
        """Write the page on `subject`, which starts with what is missing from it."""
        left_out = [f"Left out. {self._failure(*case)}" for case in self.failures]
        output.write_report(subject, path, notes=[*left_out, *notes], **keywords)

    def print_for_programs(
        self, output_format: str, table: pd.DataFrame, key: str = "table"
    ) -> None:
        """Print the table as CSV, or as JSON under `key` with the failures. Text prints nothing."""
        if output_format == "csv":
            output.print_csv(table)
        elif output_format == "json":
            failures = [
                {"population": population, "model": model, "reason": reason}
                for (population, model), reason in self.failures.items()
            ]
            output.print_json(**{key: json_records(table)}, failures=failures)

    @property
    def status(self) -> Status:
        """How the command ends."""
        stalled = not all(fit.converged for _, _, fit in self.fits)
        return status_of(results=bool(self.fits), failed=bool(self.failures), unconverged=stalled)


def fit_all(
    sources: Mapping[str, Source], forecasters: Mapping[str, Forecaster], clip: int | None
) -> Batch:
    """Fit every model to every population. What fails is reported, and the rest go on."""
    batch, group = Batch(), {}
    together = {model: each for model, each in forecasters.items() if each.model.fits_group}
    for population, source in with_progress(sources.items(), "Fitting"):
        start = len(batch.fits)
        with batch.attempt(population):
            group[population] = data = source.read()
            for model in (model for model in forecasters if model not in together):
                with batch.attempt(population, model):
                    batch.add(population, model, forecasters[model].fit_quietly(data, clip=clip))
        notes = {model: fit.notes for _, model, fit in batch.fits[start:]}
        warn(*(note.about(population) for note in merged(notes)))
    for model, forecaster in together.items() if group else ():
        with batch.attempt(GROUP, model):
            if len(group) < 2:
                raise MortcoreError(
                    f"It fits populations together, and there is only {next(iter(group))}. Give "
                    "more files or both sexes, or use --model ensemble."
                )
            fit, left_out = forecaster.fit_leaving_out(group, clip)
            for population, reason in left_out.items():
                with batch.attempt(population, model):
                    raise MortcoreError(reason)
            batch.add(GROUP, model, fit, chosen=fit)
            warn(*(note.about(model) for note in fit.notes))
    places = {population: place for place, population in enumerate(sources)}
    batch.fits.sort(key=lambda each: places.get(each.population, len(places)))
    return batch
