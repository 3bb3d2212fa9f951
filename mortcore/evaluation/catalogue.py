"""Models by name: the short names of the command line, and the classes that a saved fit may use.

It imports no model until asked, because `mortcore --help` lists the names.
"""

from __future__ import annotations

import dataclasses
import difflib
import re
from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

import mortcore
from mortcore.errors import MortcoreError

if TYPE_CHECKING:
    from mortcore._files import PathLike
    from mortcore.evaluation.forecaster import Forecaster
    from mortcore.models.fit import Fit


class Entry(NamedTuple):
    """What a short name stands for."""

    class_name: str
    description: str
    presets: tuple[tuple[str, Any], ...] = ()


MODELS = {
    "lc": Entry("LeeCarter", "Lee-Carter"),
    "lc2": Entry("LeeCarter", "Lee-Carter with two components", (("components", 2),)),
    "rh": Entry("RenshawHaberman", "Renshaw-Haberman: Lee-Carter with a cohort effect"),
    "apc": Entry("APC", "age-period-cohort"),
    "cbd": Entry("CBD", "Cairns-Blake-Dowd"),
    "m6": Entry("M6", "CBD with a cohort effect"),
    "m7": Entry("M7", "quadratic CBD with a cohort effect"),
    "m8": Entry("M8", "CBD with a cohort effect that fades with age"),
    "plat": Entry("Plat", "Plat's three period terms and cohort effect"),
    "tvc": Entry("TVC", "kernel-smoothed CBD"),
    "hu": Entry("HyndmanUllah", "Hyndman-Ullah functional model"),
    "kink": Entry("KinkedCBD", "CBD with kinks along cohorts"),
    "cohort-lc": Entry("CohortLeeCarter", "Lee-Carter along cohorts"),
    "ensemble": Entry("Ensemble", "a weighted blend of models"),
}

_PUBLIC_CLASSES = {entry.class_name for entry in MODELS.values()}
_PUBLIC_CLASSES |= {"GAPC", "Forecaster", "RandomWalk", "ARIMA"}
_MODULE_OF_OTHER_CLASSES: dict[str, str] = {"Improvement": "models.improvement"}


def load(path: PathLike) -> Fit[Any]:
    """Read a fit that `Fit.save` wrote. It forecasts and simulates as the original did."""
    from mortcore.models.storage import load_fit

    return load_fit(path, storable_class)


def storable_class(name: str) -> type[Any] | None:
    """The class of this name, if a saved fit may use it."""
    if name in _MODULE_OF_OTHER_CLASSES:
        return getattr(import_module(f"mortcore.{_MODULE_OF_OTHER_CLASSES[name]}"), name)
    return getattr(mortcore, name) if name in _PUBLIC_CLASSES else None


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
        raise MortcoreError(f"No model is named. Choose from {', '.join(MODELS)}.")
    if repeated := [label for label in labels if labels.count(label) > 1]:
        raise MortcoreError(f"The model {repeated[0]} is listed twice. List it once.")
    return {label: _parse_model(label, **defaults) for label in labels}


def _parse_model(label: str, **defaults: Any) -> Forecaster:
    name, *assignments = label.split(":")
    entry = MODELS.get(name.lower())
    if entry is None:
        raise MortcoreError(f"There is no model {name!r}. {_advice(name.lower(), MODELS)}")
    model_type = getattr(mortcore, entry.class_name)
    own, shared = setting_names(model_type), setting_names(mortcore.Forecaster)[1:]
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
    try:
        model = model_type(**dict(entry.presets) | settings)
        return mortcore.Forecaster(model, **defaults | forecasting)
    except (MortcoreError, TypeError) as error:
        raise MortcoreError(f"In {label}: {error}") from error


def setting_names(model_type: type[Any]) -> list[str]:
    """The keywords that a model takes."""
    return [field.name for field in dataclasses.fields(model_type) if field.init]


def parse_setting(key: str, text: str) -> Any:
    """A setting's value: a number, a word, true, false, none, or a list joined by "+"."""
    if key == "members":
        members = [_parse_model(name) for name in text.split("+") if name]
        return tuple(member.model for member in members)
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
    if key in ("avoid", "outliers") and re.fullmatch(r"(\d{1,4}(-\d{1,4})?(\+|$))+", text):
        spans = ([int(end) for end in item.split("-")] for item in text.split("+") if item)
        return tuple(year for ends in spans for year in range(min(ends), max(ends) + 1))
    if key == "cohorts" and re.fullmatch(r"\d+-\d+", text):
        return tuple(map(int, text.split("-")))
    if "+" in text:
        return tuple(parse_setting(key, item) for item in text.split("+") if item)
    return text


def _parse_index_model(text: str) -> Any:
    if text.lower() == "rw":
        return mortcore.RandomWalk()
    if match := re.fullmatch(r"arima(?:-(\d+)-(\d+)-(\d+))?(-nodrift)?", text.lower()):
        p, d, q = map(int, match.groups()[:3]) if match[1] else (1, 1, 0)
        return mortcore.ARIMA(p, d, q, drift=not match[4])
    raise MortcoreError(
        f"There is no index model {text!r}. Write rw, arima-P-D-Q or arima-P-D-Q-nodrift."
    )


def _advice(wrong: str, choices: Iterable[str]) -> str:
    close = difflib.get_close_matches(wrong, choices, n=1)
    guess = f"Did you mean {close[0]}? " if close else ""
    return f"{guess}Choose from {', '.join(choices)}."
