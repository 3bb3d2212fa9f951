"""Models, their settings and ranges of years, as they are written on the command line.

It imports no model until asked, because `mortcore --help` reads it.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from mortcore._checks import MAX_YEAR_SPAN
from mortcore.errors import MortcoreError, Note
from mortcore.estimation.registry import named_models
from mortcore.estimation.settings import settings_of

if TYPE_CHECKING:
    from mortcore.estimation.forecaster import Forecaster

_LISTS_OF_YEARS = ("avoid", "outliers", "shocks")


def parse_range(text: str) -> tuple[int | None, int | None]:
    """An inclusive range, with either end open: 50-89, 1960-, -2019 or 65."""
    match = re.fullmatch(r"(\d{1,9})?(\s*[-–:+]\s*)?(\d{1,9})?", text.strip())
    if not match or not (match[1] or match[3]) or (match[3] and not match[2]):
        raise MortcoreError(f"{text!r} is not a range. Write it like 50-89, 1960- or -2019.")
    first, last = (int(end) if end else None for end in (match[1], match[3]))
    if first is not None and last is not None and first > last:
        raise MortcoreError(f"{text!r} runs backwards. Write both ends in full, lower first.")
    return first, last if match[2] else first


def parse_labels(text: str, separator: str = ",") -> tuple[int, ...]:
    """Ages or years, as single numbers and closed ranges: 1918,2020-2022."""
    labels: set[int] = set()
    for part in text.split(separator):
        first, last = parse_range(part)
        if first is None or last is None:
            raise MortcoreError(
                f"{part!r} has an open end. Write it like 1989-2004{separator}2010."
            )
        if last - first >= MAX_YEAR_SPAN:
            raise MortcoreError(f"{part!r} is too long a span. Look for a mistyped year.")
        labels.update(range(first, last + 1))
    return tuple(sorted(labels))


def parse_models(text: str, **defaults: Any) -> dict[str, Forecaster]:
    """Read "lc,tvc:order=4:window=30", labelling each model as it was written.

    `defaults` are keywords of `Forecaster`. A model's own setting wins, so that its label is true.
    """
    labels: list[str] = []
    for item in filter(None, map(str.strip, text.split(","))):
        if labels and "=" in item.partition(":")[0]:  # a comma between one model's settings
            labels[-1] += f":{item}"
        else:
            labels.append(item)
    if not labels:
        raise MortcoreError(f"No model is named. Choose from {', '.join(named_models())}.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise MortcoreError(f"The model {repeated[0]} is listed twice. List it once.")
    return {label: _parse_model(label, **defaults) for label in labels}


def _parse_model(label: str, **defaults: Any) -> Forecaster:
    """One model with its settings, such as "tvc:order=4:window=30"."""
    from mortcore.estimation.forecaster import Forecaster

    name, *assignments = label.split(":")
    entries = named_models(name.lower())
    if (entry := entries.get(name.lower())) is None:
        # One who writes LeeCarter or lee-carter is pointed to that class's short name.
        short = {each.model_type.__name__.lower(): key for key, each in reversed(entries.items())}
        meant = short.get(re.sub(r"\W|_", "", name.lower()), name.lower())
        raise MortcoreError(f"There is no model {name!r}. {_advice(meant, entries)}")
    own, shared = setting_names(entry.model_type), setting_names(Forecaster)[1:]
    settings: dict[str, Any] = {}
    forecasting: dict[str, Any] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        key = key.replace("-", "_")
        if key not in own + shared:
            raise MortcoreError(f"{name} has no setting {key!r}. {_advice(key, own + shared)}")
        if not value:
            raise MortcoreError(f"In {label}, {key} has no value. Write {name}:{key}=VALUE.")
        if key in settings or key in forecasting:
            raise MortcoreError(f"In {label}, {key} is set twice. Set it once.")
        (settings if key in own else forecasting)[key] = parse_setting(key, value)
    for key, default in defaults.items():  # an ensemble's `shocks` are its own setting
        (settings if key in own else forecasting).setdefault(key, default)
    try:
        return Forecaster(entry.model(**settings), **forecasting)
    except (MortcoreError, TypeError) as error:
        note = getattr(error, "note", Note("error", str(error)))
        raise MortcoreError(note.about(f"In {label}")) from error


def setting_names(model_type: type[Any]) -> list[str]:
    """The keywords that a model takes."""
    return [field.name for field in settings_of(model_type)]


def parse_setting(key: str, text: str) -> Any:
    """A setting's value: a number, a word, true, false, none, or a list or table joined by "+"."""
    if key == "members":
        return tuple(_parse_model(name).model for name in text.split("+") if name)
    if key in ("model", "whole"):  # those of Hierarchical, whose whole may have a number for a name
        return _parse_model(text).model if key == "model" else text
    if key in ("period_model", "cohort_model"):
        return _parse_index_model(text)
    constants = {"true": True, "false": False, "none": None}
    if text.lower() in constants:
        return constants[text.lower()]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    if key in _LISTS_OF_YEARS and text[0].isdigit():
        return list(parse_labels(text.rstrip("+"), "+"))
    if key == "cohorts" and "+" not in text:
        return parse_range(text)
    if "=" in text:
        rows = (item.partition("=") for item in text.split("+") if item)
        return {at: parse_setting("", value) for ats, _, value in rows for at in parse_labels(ats)}
    if "+" in text:
        return tuple(parse_setting(key, item) for item in text.split("+") if item)
    return text


def _parse_index_model(text: str) -> Any:
    from mortcore.projection.index_models import ARIMA, RandomWalk

    if text.lower() == "rw":
        return RandomWalk()
    if match := re.fullmatch(r"arima(?:-(\d+)-(\d+)-(\d+))?(-nodrift)?", text.lower()):
        p, d, q = map(int, match.groups()[:3]) if match[1] else (1, 1, 0)
        return ARIMA(p, d, q, drift=not match[4])
    raise MortcoreError(
        f"There is no index model {text!r}. Write rw, arima-P-D-Q or arima-P-D-Q-nodrift."
    )


def _advice(wrong: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(wrong, choices, n=1)
    guess = f"Did you mean {close[0]}? " if close else ""
    return f"{guess}Choose from {', '.join(choices)}."
