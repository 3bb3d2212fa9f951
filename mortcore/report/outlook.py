"""A forecast under the names that a report gives it, and the way to make it again."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mortcore.actuarial.basis import Basis
from mortcore.errors import MortcoreError
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.estimation.fit import Fit
from mortcore.estimation.group_forecast import GroupForecast
from mortcore.estimation.model import Model
from mortcore.estimation.settings import describe
from mortcore.projection.forecast import Forecast
from mortcore.report import history
from mortcore.report.blocks import Column, Table, listed


@dataclass(frozen=True, eq=False)
class Outlook:
    """One model's forecast for one population."""

    population: str
    model: str
    forecast: Forecast
    group: GroupForecast | None = None

    @property
    def fit(self) -> Fit[Any]:
        """The fit behind the forecast, or behind its bootstrap."""
        past: Any = self.forecast.past
        return past.fit if isinstance(past, Bootstrap) else past

    @property
    def has_its_group(self) -> bool:
        """Whether all the populations that it was fitted with came with it."""
        return self.group is not None and len(self.group) == len(self.group.fit)

    @cached_property
    def paths(self) -> Basis[Any]:
        """What its ranges are taken over."""
        return history.with_paths(self.forecast)

    @cached_property
    def asked(self) -> Model[Any] | None:
        """The model before its automatic choices, if that is known."""
        return self.fit.as_asked()

    def call(self, data: str) -> str:
        """The Python that makes the forecast from a variable called `data`."""
        past, model = self.forecast.past, self.asked or self.fit.model
        text = f"{describe(model, in_full=True)}.fit({data})"
        if isinstance(past, Bootstrap):
            replicates = len(past) + past.failed
            text += f".bootstrap({replicates}, seed={past.seed}, method={past.method!r})"
        options = describe(self.forecast.options).partition("(")[2].removesuffix(")")
        text += f".forecast({', '.join(filter(None, [str(self.forecast.horizon), options]))})"
        return re.sub(r"\b(?=[A-Z]\w*\()", "mc.", text)


def expression(outlooks: Sequence[Outlook]) -> str:
    """The Python that makes them all, from a surface called `data` or a dict called `group`."""
    several, calls = len(by_population(outlooks)) > 1, {}
    for each in outlooks:
        together = each.fit.model.fits_group
        call = each.call("group" if together else "data")
        if several and not together:
            call = f"{{name: {call} for name, data in group.items()}}"
        calls[each.model] = call
    lines = [f"    {name!r}: {call}," for name, call in calls.items()]
    return call if len(calls) == 1 else "\n".join(["{", *lines, "}"])


def outlooks_of(subject: object) -> list[Outlook]:
    """Those in a forecast, a group's, or a list or dict of either. Anything else has none."""
    if isinstance(subject, Forecast | GroupForecast):
        subject = [subject]
    if isinstance(subject, Mapping):
        named = [(str(key), value) for key, value in subject.items()]
    else:
        named = [("", value) for value in subject] if isinstance(subject, Sequence) else []
    members = [each for _, value in named for each in _members(value).values()]
    if not all(isinstance(each, Forecast) for each in members):
        return []

    whose = _populations(value for _, value in named if isinstance(value, Forecast))
    keyed_by_population = len(set(whose.values())) == len(named) > 1
    outlooks: list[Outlook] = []
    for key, value in named:
        for member, forecast in _members(value).items():
            own = type(Outlook("", "", forecast).fit.model).__name__
            population, model = str(member or whose.get(forecast, "")), key or own
            if keyed_by_population:
                population, model = key or population, own
            if any((each.population, each.model) == (population, model) for each in outlooks):
                raise MortcoreError(f"Two forecasts are called {model!r}. Name them in a dict.")
            group = value if isinstance(value, GroupForecast) else None
            outlooks.append(Outlook(population, model, forecast, group))
    return [each for own in by_population(outlooks).values() for each in own]


def _members(value: Any) -> Mapping[Any, Any]:
    return value if isinstance(value, Mapping) else {"": value}


def _populations(forecasts: Iterable[Forecast]) -> dict[Forecast, str]:
    """By name and sex. Data without a name are told apart by their last year's exposures."""
    unnamed: dict[bytes, int] = {}
    names = {}
    for forecast in forecasts:
        data = forecast.data
        name = data.name
        if not name:
            number = unnamed.setdefault(data.cells.exposures[:, -1].tobytes(), len(unnamed) + 1)
            name = "unnamed population" + f" {number}" * (number > 1)
        names[forecast] = name if data.sex in (None, *name.split()) else f"{name} {data.sex}"
    return names


def by_population(outlooks: Iterable[Outlook]) -> dict[str, list[Outlook]]:
    """In the order in which they first come."""
    populations: dict[str, list[Outlook]] = {}
    for each in outlooks:
        populations.setdefault(each.population, []).append(each)
    return populations


def _labels(outlooks: Sequence[Outlook]) -> dict[str, dict[Outlook, str]]:
    """Under "Population" and "Model", those of their names that tell them apart."""
    every = {
        "Population": {each: each.population for each in outlooks},
        "Model": {each: each.model for each in outlooks},
    }
    return {heading: names for heading, names in every.items() if len(set(names.values())) > 1}


def attributed(outlooks: Sequence[Outlook], find: Callable[[Outlook], Iterable[str]]) -> list[str]:
    """Each remark once, after the fewest names that say whom it is about."""
    holders: dict[str, list[Outlook]] = {}
    for each in outlooks:
        for remark in find(each):
            holders.setdefault(remark, []).append(each)
    labels, remarks = [*_labels(outlooks).values()], []
    for remark, own in holders.items():
        whom = [" by ".join(names[each] for names in labels) for each in own]
        for names in labels:
            named = dict.fromkeys(names[each] for each in own)
            if sum(name in named for name in names.values()) == len(own):
                whom = list(named)
        remarks.append(remark if len(own) == len(outlooks) else f"{listed(whom, 6)}: {remark}")
    return remarks


def table_by_outlook(
    outlooks: Sequence[Outlook],
    columns: Sequence[Column],
    rows: Iterable[tuple[Outlook, Sequence[str]]],
) -> Table:
    """The rows, each led by the names that it needs."""
    leading = _labels(outlooks)
    return Table(
        [*map(Column, leading), *columns],
        [[*(names[outlook] for names in leading.values()), *cells] for outlook, cells in rows],
    )
