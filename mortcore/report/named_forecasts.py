"""The forecasts on a page, each under the names of its population and its model."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mortcore._columns import Column
from mortcore._notes import merged
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.bootstrap import Bootstrap
from mortcore.estimation.fit import Fit
from mortcore.estimation.group_forecast import GroupForecast
from mortcore.estimation.model import Model
from mortcore.estimation.settings import describe
from mortcore.projection.forecast import Forecast
from mortcore.report.blocks import Table


@dataclass(frozen=True, eq=False)
class NamedForecast:
    """One model's forecast for one population."""

    population: str
    model: str
    forecast: Forecast
    has_its_group: bool
    """Whether it came with all the populations that it was fitted with, as a backtest needs."""

    @property
    def fit(self) -> Fit[Any]:
        """The fit behind the forecast."""
        return _fit_behind(self.forecast)

    @cached_property
    def asked(self) -> Model[Any] | None:
        """The model before its automatic choices, if that is known."""
        return self.fit.as_asked()

    def python_call(self, data: str) -> str:
        """The Python that makes the forecast from a variable whose name is `data`."""
        past, model = self.forecast.past, self.asked or self.fit.model
        text = f"{describe(model, in_full=True)}.fit({data})"
        if isinstance(past, Bootstrap):
            replicates = len(past) + past.failed
            text += f".bootstrap({replicates}, seed={past.seed}, method={past.method!r})"
        options = describe(self.forecast.options).partition("(")[2].removesuffix(")")
        text += f".forecast({', '.join(filter(None, [str(self.forecast.horizon), options]))})"
        return re.sub(r"\b(?=[A-Z]\w*\()", "mc.", text)  # each class comes from the package


def _fit_behind(forecast: Forecast) -> Fit[Any]:
    past: Any = forecast.past
    return past.fit if isinstance(past, Bootstrap) else past


def python_expression(forecasts: Sequence[NamedForecast]) -> str:
    """The Python that makes them all, from a surface called `data` or a dict called `group`."""
    several, calls = len(by_population(forecasts)) > 1, {}
    for each in forecasts:
        together = each.fit.model.fits_group
        call = each.python_call("group" if together else "data")
        if several and not together:
            call = f"{{name: {call} for name, data in group.items()}}"
        calls[each.model] = call
    lines = [f"    {name!r}: {call}," for name, call in calls.items()]
    return call if len(calls) == 1 else "\n".join(["{", *lines, "}"])


def named_forecasts(subject: object) -> list[NamedForecast]:
    """Name the forecasts in the subject of a report. A subject of another kind gives none.

    The subject is a forecast or a dict of forecasts by population, such as a group's, or a list
    or dict of these. The outer keys name models, unless each holds a different population.
    """
    subject = [subject] if isinstance(subject, Forecast | GroupForecast) else subject
    if isinstance(subject, Mapping):
        entries = [(str(key), value) for key, value in subject.items()]
    else:
        entries = [("", value) for value in subject] if isinstance(subject, Sequence) else []
    populations = _population_names(value for _, value in entries if isinstance(value, Forecast))
    keyed_by_population = len(set(populations.values())) == len(entries) > 1

    found: dict[tuple[str, str], NamedForecast] = {}
    for key, value in entries:
        whole_group = isinstance(value, GroupForecast) and len(value) == len(value.fit)
        for name, forecast in value.items() if isinstance(value, Mapping) else [("", value)]:
            if not isinstance(forecast, Forecast):
                return []
            population = str(name or populations.get(forecast, ""))
            model = type(_fit_behind(forecast).model).__name__
            names = (
                (key or population, model) if keyed_by_population else (population, key or model)
            )
            if names in found:
                raise MortcoreError(f"Two forecasts are called {names[1]!r}. Name them in a dict.")
            found[names] = NamedForecast(*names, forecast, whole_group)
    return [each for own in by_population(found.values()).values() for each in own]


def _population_names(forecasts: Iterable[Forecast]) -> dict[Forecast, str]:
    """Each one's name and sex. Unnamed data are told apart by their last year's exposures."""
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


def by_population(forecasts: Iterable[NamedForecast]) -> dict[str, list[NamedForecast]]:
    """Each population's forecasts, with the populations in the order in which they first come."""
    populations: dict[str, list[NamedForecast]] = {}
    for each in forecasts:
        populations.setdefault(each.population, []).append(each)
    return populations


def _distinguishing_names(forecasts: Sequence[NamedForecast]) -> list[str]:
    """Which of "population" and "model" differ among the forecasts, and so must be shown."""
    kinds = ("population", "model")
    return [kind for kind in kinds if len({getattr(each, kind) for each in forecasts}) > 1]


def merged_notes(
    forecasts: Sequence[NamedForecast], notes_of: Callable[[NamedForecast], Iterable[str]]
) -> tuple[Note, ...]:
    """Each distinct note once, under the names of the forecasts that have it."""
    kinds = _distinguishing_names(forecasts)
    return merged(
        {" by ".join(getattr(each, kind) for kind in kinds): notes_of(each) for each in forecasts}
    )


def table_by_forecast(
    columns: Sequence[Column], rows: Sequence[tuple[NamedForecast, Sequence[str]]]
) -> Table:
    """A table in which each row starts with the names that tell its forecast from the others."""
    kinds = _distinguishing_names([forecast for forecast, _ in rows])
    return Table(
        [*(Column(kind.capitalize()) for kind in kinds), *columns],
        [[*(getattr(forecast, kind) for kind in kinds), *cells] for forecast, cells in rows],
    )
