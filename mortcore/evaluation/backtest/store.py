"""A backtest's folder: its settings, and a file for each finished population."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mortcore import __version__
from mortcore._checks import MAX_HORIZON
from mortcore._files import PathLike, atomic_path, file_stem, make_folder
from mortcore.errors import MortcoreError
from mortcore.evaluation.backtest.scoring import SUMS
from mortcore.evaluation.backtest.walk import STATUSES, Failure, Outcome, Plan, all_failed

FORMAT = 1
_MANIFEST = "backtest.json"
_ARRAYS = {"missing": "i8", "by_year": "f8", "ages": "i8", "groups": "?", "by_age": "f8"}
_DAMAGE = (OSError, EOFError, LookupError, TypeError, ValueError, zipfile.BadZipFile, zlib.error)


def settings_of(plan: Plan) -> dict[str, Any]:
    """All that decides a population's results besides its data, as JSON holds it."""
    return {
        "models": {name: forecaster.label() for name, forecaster in plan.forecasters.items()},
        "origins": list(plan.origins),
        "horizon": plan.horizon,
        "window": plan.window,
        "clip": plan.clip,
        "level": plan.level,
    }


class Store:
    """Reads and writes the folder. Every file appears whole or not at all."""

    def __init__(self, folder: PathLike) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise MortcoreError(f"out is {folder!r}. Give the name of a folder.")
        self.folder = Path(folder).expanduser()
        self.manifest: dict[str, Any] = {}

    def open(self) -> None:
        """Read the manifest of an earlier run."""
        path = self.folder / _MANIFEST
        try:
            manifest = json.loads(path.read_bytes())
            version = manifest["format"]
            if version == FORMAT:
                _check(manifest)
        except (FileNotFoundError, NotADirectoryError):
            raise MortcoreError(
                f"{self.folder} has no {_MANIFEST}. Give a folder that a backtest wrote."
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
        self.manifest = manifest

    def begin(self, settings: dict[str, Any], populations: Sequence[str]) -> None:
        """Start a run, or take up an earlier one that had the same settings."""
        if os.path.exists(self.folder / _MANIFEST):
            self.open()
            self._refuse_changes(settings)
        make_folder(self.folder / "populations")
        self.manifest = {
            "format": FORMAT,
            "settings": settings,
            "populations": list(populations),
            "failed": {},
        }
        self._write_manifest(finished=False)

    def finish(self) -> None:
        """Record that every population was checked against its data."""
        self._write_manifest(finished=True)

    def discard(self) -> None:
        """Remove a run that scored nothing, so that a corrected one can use the folder."""
        for path in [*map(self._path, self.manifest["populations"]), self.folder / _MANIFEST]:
            path.unlink(missing_ok=True)

    def _write_manifest(self, finished: bool) -> None:
        self.manifest["finished"] = finished
        with atomic_path(self.folder / _MANIFEST) as temporary:
            temporary.write_text(json.dumps(self.manifest, indent=1) + "\n")

    def _refuse_changes(self, settings: Mapping[str, Any]) -> None:
        for name, now in settings.items():
            before = self.manifest["settings"][name]
            if json.dumps(before) != json.dumps(now):
                raise MortcoreError(
                    f"{self.folder} holds a backtest with {name} {before}, but this one has "
                    f"{now}. Use the same settings to resume it, or choose another folder."
                )

    def _path(self, population: str) -> Path:
        digest = hashlib.sha256(population.encode(errors="surrogatepass")).hexdigest()[:12]
        stem = file_stem(population.encode("ascii", "ignore").decode())
        return self.folder / "populations" / f"{stem}-{digest}.npz"

    def write(self, population: str, outcome: Outcome) -> None:
        """Keep a population's results. If its data were not reached, keep any earlier ones."""
        if not outcome.fingerprint:
            self.manifest["failed"][population] = outcome.failures[0, 0]
            return
        about = {
            "population": population,
            "mortcore": __version__,
            "settings": self.manifest["settings"],
            "fingerprint": outcome.fingerprint,
            "failures": [[*case, *failure] for case, failure in outcome.failures.items()],
        }
        arrays: dict[str, Any] = {name: getattr(outcome, name) for name in _ARRAYS}
        with atomic_path(self._path(population)) as temporary:
            np.savez(temporary, about=np.bytes_(json.dumps(about).encode()), **arrays)

    def read(self, population: str) -> tuple[Outcome, str] | None:
        """A population's results and the version that made them; `None` if absent or damaged."""
        settings = self.manifest["settings"]
        if failure := self.manifest["failed"].get(population):
            shape = len(settings["models"]), len(settings["origins"]), settings["horizon"]
            return all_failed(*shape, Failure(*failure)), ""
        try:
            with self._path(population).open("rb") as file, np.load(file) as arrays:
                about = json.loads(arrays["about"].item())
                if json.dumps([about["population"], about["settings"]]) != json.dumps(
                    [population, settings]
                ):
                    return None
                outcome = Outcome(
                    str(about["fingerprint"]),
                    {(m, o): Failure(status, why) for m, o, status, why in about["failures"]},
                    **{name: arrays[name].astype(kind) for name, kind in _ARRAYS.items()},
                )
            return (outcome, str(about["mortcore"])) if _fits(outcome, settings) else None
        except _DAMAGE:
            return None


def _check(manifest: dict[str, Any]) -> None:
    settings = manifest["settings"]
    if not (
        isinstance(manifest["finished"], bool)
        and settings.keys() >= {"window", "clip"}
        and isinstance(settings["models"], dict)
        and isinstance(settings["level"], float)
        and all(isinstance(name, str) for name in manifest["populations"])
        and all(status in STATUSES for status, _ in manifest["failed"].values())
        and all(type(number) is int for number in [settings["horizon"], *settings["origins"]])
        and 0 < settings["horizon"] <= MAX_HORIZON
    ):
        raise ValueError("a field of the manifest has the wrong type")


def _fits(outcome: Outcome, settings: Mapping[str, Any]) -> bool:
    models, origins = len(settings["models"]), len(settings["origins"])
    return (
        outcome.missing.shape == outcome.groups.shape[1:] == (models,)
        and outcome.by_year.shape == (models, origins, settings["horizon"], len(SUMS))
        and outcome.by_age.shape == (*outcome.groups.shape, *outcome.ages.shape, len(SUMS))
        and all(
            model in range(models) and origin in range(origins) and failure.status in STATUSES
            for (model, origin), failure in outcome.failures.items()
        )
    )
