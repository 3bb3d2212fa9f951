"""The files in a backtest's folder: the manifest, a population's results, a group's forecasts.

Each is written whole or not at all. One that is damaged, or belongs to other settings or
data, is treated as absent.
"""

from __future__ import annotations

import json
import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mortcore import __version__
from mortcore._checks import MAX_HORIZON
from mortcore._files import all_or_nothing, atomic_path, make_folder
from mortcore.errors import MortcoreError
from mortcore.evaluation.backtest.chance import CHANCE_SUMS
from mortcore.evaluation.backtest.groups import ForecastMoments, GroupForecasts
from mortcore.evaluation.backtest.plan import STATUSES, Failure, Plan, PopulationResult
from mortcore.evaluation.backtest.scoring import SUMS

FORMAT = 1

_REVISIONS = {
    "Ensemble": (3, r"\bEnsemble\("),
    "PooledEnsemble": (2, r"\bPooledEnsemble\("),
    "ProductRatio": (2, r"\bProductRatio\("),
    "RenshawHaberman": (2, r"\bRenshawHaberman\(.*cohort_loading='free'"),
}
"""Raise a model's number whenever the same settings come to give other forecasts.

The pattern finds the settings that are affected, in the call that makes the model.
"""

_DAMAGE = (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)

Settings = Mapping[str, Any]


class StoredResult(NamedTuple):
    """A population's results, the mortcore that made them, and their file."""

    result: PopulationResult
    version: str = ""
    path: Path | None = None


def settings_of(plan: Plan) -> Settings:
    """All that decides a population's results besides its data, as JSON holds it."""
    models = {name: forecaster.label() for name, forecaster in plan.forecasters.items()}
    settings = plan._asdict() | {"origins": list(plan.origins), "annuities": list(plan.annuities)}
    del settings["forecasters"]
    if not plan.annuities:  # The settings are then those of a folder from before they existed.
        del settings["annuities"], settings["interest"]
    revisions = _revisions(models)
    return {"models": models, **settings} | ({"revisions": revisions} if revisions else {})


def revised_since(settings: Settings) -> list[str]:
    """The models that no longer forecast as they did when these settings were stored."""
    then, now = settings.get("revisions", {}), _revisions(settings["models"])
    return sorted(name for name in {*then, *now} if then.get(name) != now.get(name))


def _revisions(models: Mapping[str, str]) -> dict[str, int]:
    calls = "\n".join(models.values())
    return {name: number for name, (number, used) in _REVISIONS.items() if re.search(used, calls)}


def shape_of(settings: Settings) -> tuple[int, int, int]:
    """The numbers of models, origins and horizon steps."""
    return len(settings["models"]), len(settings["origins"]), settings["horizon"]


def write_manifest(path: Path, manifest: Mapping[str, Any]) -> None:
    """Write the manifest, with the number of the format."""
    with all_or_nothing(), atomic_path(path) as temporary:
        temporary.write_text(json.dumps({"format": FORMAT, **manifest}, indent=1) + "\n")


def read_manifest(path: Path) -> dict[str, Any]:
    """Read the manifest. Unlike the other files, one that cannot be understood is an error."""
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        version = manifest.pop("format")
        if version == FORMAT:
            _check(manifest)
    except (FileNotFoundError, NotADirectoryError):
        raise MortcoreError(
            f"{path.parent} has no {path.name}. Give a folder that a backtest wrote."
        ) from None
    except (*_DAMAGE, AttributeError, RecursionError) as error:
        raise MortcoreError(
            f"{path} is damaged, or was not written by a backtest. Delete it and run the "
            "backtest again, or choose another folder."
        ) from error
    if version != FORMAT:
        raise MortcoreError(
            f"{path} has format {version!r}, and this mortcore reads format {FORMAT}. "
            "Upgrade mortcore, or choose another folder."
        )
    return manifest


def _check(manifest: dict[str, Any]) -> None:
    settings = manifest["settings"]
    if not (
        isinstance(manifest["finished"], bool)
        and settings.keys() >= {"window", "clip"}
        and all(isinstance(label, str) for label in settings["models"].values())
        and isinstance(settings.get("revisions", {}), dict)
        and isinstance(settings["level"], float)
        and all(isinstance(name, str) for name in manifest["populations"])
        and all(status in STATUSES for status, _ in manifest["failed"].values())
        and all(type(number) is int for number in [settings["horizon"], *settings["origins"]])
        and all(type(age) is int for age in settings.get("annuities", ()))
        and ("annuities" not in settings or isinstance(settings["interest"], float))
        and 0 < settings["horizon"] <= MAX_HORIZON
    ):
        raise ValueError("a field of the manifest has the wrong type")


def write_arrays(path: Path, about: Mapping[str, Any], **arrays: Any) -> None:
    """Write a file now, even inside a command that holds back its other files until it ends."""
    with all_or_nothing():
        make_folder(path.parent)
        with atomic_path(path) as temporary:
            np.savez(temporary, about=np.bytes_(json.dumps(about).encode()), **arrays)


def read_arrays(path: Path, wanted: Mapping[str, Any]) -> dict[str, Any]:
    """A file's arrays and the fields of its `about`, if those have the `wanted` values."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            about = json.loads(arrays["about"].item())
            same = json.dumps({name: about[name] for name in wanted}) == json.dumps(wanted)
            return {**about, **arrays} if same else {}
    except _DAMAGE:
        return {}


def write_result(path: Path, identity: Mapping[str, Any], result: PopulationResult) -> None:
    """Write a population's file. `identity` is its name and the settings."""
    about = {
        **identity,
        "mortcore": __version__,
        "fingerprint": result.fingerprint,
        "failures": [[*index, *failure] for index, failure in result.failures.items()],
    }
    arrays = {name: getattr(result, name) for name in ("missing", "by_year", "ages", "by_age")}
    if "annuities" in identity["settings"]:
        arrays["annuities"] = result.annuities
    write_arrays(path, about, **arrays, groups=result.succeeded, chance=result.chance)


def read_result(path: Path, identity: Mapping[str, Any], chance_path: Path) -> StoredResult | None:
    """A population's file, if it is sound. The oldest files have `chance` in `chance_path`."""
    fields, (models, origins, horizon) = read_arrays(path, identity), shape_of(identity["settings"])
    unknown = np.full((origins, horizon, len(CHANCE_SUMS)), np.nan)
    try:
        if "chance" not in fields:
            beside = read_arrays(chance_path, {**identity, "fingerprint": fields["fingerprint"]})
            fields["chance"] = beside.get("chance", unknown)
        result = PopulationResult(
            str(fields["fingerprint"]),
            {(m, o): Failure(status, why) for m, o, status, why in fields["failures"]},
            **{name: fields[name].astype(np.int64) for name in ("missing", "ages")},
            **{name: fields[name].astype(float) for name in ("by_year", "by_age")},
            succeeded=fields["groups"].astype(bool),
            chance=fields["chance"].astype(float).reshape(unknown.shape),
        )
        if ages := identity["settings"].get("annuities"):
            annuities = fields["annuities"].astype(float).reshape(models, origins, len(ages), 3)
            result = result._replace(annuities=annuities)
        is_sound = (
            result.missing.shape == result.succeeded.shape[1:] == (models,)
            and result.by_year.shape == (models, origins, horizon, len(SUMS))
            and result.by_age.shape == (*result.succeeded.shape, *result.ages.shape, len(SUMS))
            and all(
                model in range(models) and origin in range(origins) and failure.status in STATUSES
                for (model, origin), failure in result.failures.items()
            )
        )
        return StoredResult(result, str(fields["mortcore"]), path) if is_sound else None
    except _DAMAGE:
        return None


def write_forecasts(path: Path, identity: Mapping[str, Any], forecasts: GroupForecasts) -> None:
    """Write one group fit's forecasts."""
    made = {name: each for name, each in forecasts.items() if isinstance(each, ForecastMoments)}
    about = {
        **identity,
        "failures": {name: each for name, each in forecasts.items() if name not in made},
        "members": [[name, each.link, each.has_interval] for name, each in made.items()],
    }
    arrays = {str(place): each.values for place, each in enumerate(made.values())}
    for place, each in enumerate(made.values()):
        if each.annuities is not None:
            arrays[f"annuities {place}"] = each.annuities
    write_arrays(path, about, **arrays)


def read_forecasts(path: Path, identity: Mapping[str, Any]) -> GroupForecasts | None:
    """One group fit's forecasts, if the file is sound."""
    fields = read_arrays(path, identity)
    try:
        failures: GroupForecasts = {name: Failure(*why) for name, why in fields["failures"].items()}
        return failures | {
            name: ForecastMoments(
                link, has_interval, fields[str(place)], fields.get(f"annuities {place}")
            )
            for place, (name, link, has_interval) in enumerate(fields["members"])
        }
    except _DAMAGE:
        return None
