"""A backtest's folder, and when what is in it may change."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mortcore import __version__
from mortcore._files import PathLike, all_or_nothing, check_output, file_stem, make_folder
from mortcore._notes import warn
from mortcore.errors import MortcoreError, Note
from mortcore.evaluation.backtest import files
from mortcore.evaluation.backtest.files import Settings, StoredResult
from mortcore.evaluation.backtest.groups import ForecastMoments, GroupForecasts
from mortcore.evaluation.backtest.plan import Failure, FitIndex, PopulationResult, all_failed
from mortcore.evaluation.backtest.population import Unchanged

_MANIFEST, _RESULTS, _PENDING, _CHANCE = "backtest.json", "populations", ".pending", "chance"


class Store:
    """Reads and writes the folder.

    Nothing is written until some forecast has succeeded. What would replace a finished backtest
    waits in a folder of its own until the run is whole, and a killed run resumes from there.
    """

    def __init__(self, folder: PathLike) -> None:
        if not isinstance(folder, str | os.PathLike):
            raise MortcoreError(f"out is {folder!r}. Give the name of a folder.")
        self.folder = Path(folder).expanduser()
        self.manifest: dict[str, Any] = {}
        self.revised: list[str] = []
        """The models whose stored results are of a method that has changed since."""
        self.replaced: dict[str, tuple[str, str]] = {}
        """The old and the new fingerprint of each population whose results give way to others."""
        self._locked = self._started = self._replacing = False
        self._queued_writes: list[Callable[[], None]] = []
        self._candidates: dict[str, dict[str, StoredResult]] = {}
        self._paths: dict[str, Path | None] = {}

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder, which goes again if it stays empty, and keep other runs out of it."""
        if self._locked:
            yield
            return
        with all_or_nothing(), _lock(make_folder(self.folder)), all_or_nothing():
            self._locked = True
            try:
                yield
            finally:
                self._locked = False

    def open(self) -> dict[str, StoredResult]:
        """Read the manifest of an earlier run, and the results that it has."""
        self._read_manifest()
        failed, shape = self.manifest["failed"], files.shape_of(self.manifest["settings"])
        found = {
            name: StoredResult(all_failed(*shape, Failure(*failed[name])))
            if name in failed
            else self._read(_RESULTS, name)
            for name in self.manifest["populations"]
        }
        return {name: kept for name, kept in found.items() if kept}

    def begin(self, settings: Settings, populations: Sequence[str]) -> dict[str, set[str]]:
        """Take up any earlier run. Returns each population's fingerprints that have results."""
        if os.path.exists(self.folder / _MANIFEST):
            self._read_manifest()
            self._refuse_changes(settings)
            self._replacing = self.manifest["finished"] or bool(self.revised)
        check_output(self.folder / _MANIFEST)
        self.manifest = {"settings": settings, "populations": list(populations), "failed": {}}
        for name in populations:
            found = filter(None, (self._read(part, name) for part in (_PENDING, _RESULTS)))
            self._candidates[name] = {kept.result.fingerprint: kept for kept in found}
        return {name: set(found) for name, found in self._candidates.items()}

    def keep(self, population: str, made: PopulationResult | Unchanged) -> StoredResult:
        """Store a population's results. If it could not be read, earlier ones stay, unused."""
        identity, candidates = self._identity(population), self._candidates.pop(population)
        if isinstance(made, Unchanged):
            kept = candidates[made.fingerprint]
            # Fill in the chance errors that an old file lacks, unless it left some cells unscored,
            # since it does not say which those were.
            if np.isnan(kept.result.chance).any() and not kept.result.missing.any():
                kept = kept._replace(result=kept.result._replace(chance=made.chance))
                path, about = self._path(_CHANCE, population), {"fingerprint": made.fingerprint}
                self._write(partial(files.write_arrays, path, identity | about, chance=made.chance))
        elif made.fingerprint:
            path = self._path(_PENDING if self._replacing else _RESULTS, population)
            kept = StoredResult(made, __version__, path)
            self._write(partial(files.write_result, path, identity, made), made.has_scores)
        else:
            kept = StoredResult(made)
            self.manifest["failed"][population] = made.failures[0, 0]
        now = kept.result.fingerprint
        for before, old in candidates.items():
            if old.path == self._path(_RESULTS, population) and now not in ("", before):
                self.replaced[population] = before, now
        self._paths[population] = kept.path
        return kept

    def group_forecasts(self, index: FitIndex, fingerprint: str) -> GroupForecasts | None:
        """What an unfinished run kept of this group and index."""
        return files.read_forecasts(*self._group_file(index, fingerprint))

    def keep_group_forecasts(self, index: FitIndex, fingerprint: str, made: GroupForecasts) -> None:
        """Keep them until the run is finished."""
        write = partial(files.write_forecasts, *self._group_file(index, fingerprint), made)
        self._write(write, any(isinstance(each, ForecastMoments) for each in made.values()))

    def finish(self) -> None:
        """Put the results in place, and record that each was checked against its data."""
        pending = self.folder / _PENDING
        moves = [path for path in self._paths.values() if path and path.parent == pending]
        self._write(partial(self._write_manifest, finished=not moves), succeeded=True)
        if moves:
            results = make_folder(self.folder / _RESULTS)
            for path in moves:
                path.replace(results / path.name)
            self._write_manifest(finished=True)
        shutil.rmtree(pending, ignore_errors=True)
        for path in self.folder.glob(f"{_RESULTS}/.*.partial.npz"):  # A killed run leaves these.
            with suppress(OSError):
                path.unlink()

    def _write(self, write: Callable[[], None], succeeded: bool = False) -> None:
        """Queue a write. The queue is carried out once any forecast has `succeeded`."""
        self._queued_writes.append(write)
        if succeeded and not self._started:
            self._started = True
            if not self._replacing:
                self._write_manifest(finished=False)
        while self._started and self._queued_writes:
            self._queued_writes.pop(0)()

    def _read_manifest(self) -> None:
        self.manifest = files.read_manifest(self.folder / _MANIFEST)
        self.revised = files.revised_since(self.manifest["settings"])

    def _write_manifest(self, finished: bool) -> None:
        files.write_manifest(self.folder / _MANIFEST, self.manifest | {"finished": finished})

    def _refuse_changes(self, settings: Settings) -> None:
        for name in {**settings, **self.manifest["settings"]}:
            before, now = self.manifest["settings"].get(name), settings.get(name)
            if name != "revisions" and json.dumps(before) != json.dumps(now):
                raise MortcoreError(
                    f"{self.folder} holds a backtest with {name} {before}, but this one has "
                    f"{now}. Use the same settings to resume it, or choose another folder."
                )

    def _read(self, part: str, population: str) -> StoredResult | None:
        path, chance = self._path(part, population), self._path(_CHANCE, population)
        return files.read_result(path, self._identity(population), chance)

    def _identity(self, population: str) -> dict[str, Any]:
        return {"population": population, "settings": self.manifest["settings"]}

    def _path(self, part: str, population: str) -> Path:
        digest = hashlib.sha256(population.encode(errors="surrogatepass")).hexdigest()[:12]
        stem = file_stem(population.encode("ascii", "ignore").decode())
        return self.folder / part / f"{stem}-{digest}.npz"

    def _group_file(self, index: FitIndex, fingerprint: str) -> tuple[Path, dict[str, Any]]:
        identity = {
            "case": index,
            "fingerprint": fingerprint,
            "settings": self.manifest["settings"],
        }
        return self.folder / _PENDING / f"group-{index[0]}-{index[1]}.npz", identity


@contextmanager
def _lock(folder: Path) -> Iterator[None]:
    """Refuse a folder that another run has locked. The lock ends with the process that holds it."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock", blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except Timeout:
        text = f"Another backtest is running in {folder}."
        raise MortcoreError(text, "Wait for it to end, or choose another folder.") from None
    except OSError as error:  # A cluster's file system may be mounted without locks.
        check_output(folder / _MANIFEST)
        text = f"{folder} cannot be locked: {error.strerror}."
        warn(Note("folder-not-locked", text, "Run one backtest in it at a time."))
    try:
        yield
    finally:
        with suppress(OSError):  # Windows refuses, and there the release deletes the file.
            os.unlink(lock.lock_file)
        lock.release()
