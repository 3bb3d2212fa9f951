"""The saved-fit file: a zip of one JSON manifest and raw arrays. See docs/file-formats.md.

Reading runs no code from the file: it may name only registered classes.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mortcore import __version__
from mortcore._calls import explained
from mortcore._checks import Listed
from mortcore._files import PathLike, atomic_path
from mortcore.actuarial.basis_file import read_basis_file
from mortcore.actuarial.formula import MAGIC
from mortcore.data.surface import Surface
from mortcore.errors import MortcoreError, Note, Remedy
from mortcore.estimation.model import Model
from mortcore.estimation.registry import is_storable, storable_class
from mortcore.estimation.settings import former_settings, settings_of
from mortcore.projection.options import ForecastOptions

if TYPE_CHECKING:
    from mortcore.estimation.fit import Fit
    from mortcore.estimation.group import GroupFit

FORMAT, VERSION = "mortcore-fit", 1
MAX_BYTES = 2**30
"""The limit on a file, and on all that it unpacks to."""
MAX_MANIFEST_BYTES = 2**24

_MANIFEST, _CHECKSUMS = "manifest.json", "SHA256SUMS"
_DTYPES = {"float64": "<f8", "int64": "<i8", "bool": "?"}
_DTYPE_OF_KIND = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}
_TABLES = ("deaths", "exposures", "weights")
_NOTE_KEYS = ("code", "subject", "text", "remedy", "command_remedy")

Json = dict[str, Any]


def save_fit(fit: Fit[Any] | GroupFit, path: PathLike) -> None:
    """Write `fit` atomically. The same fit always gives the same bytes."""
    writer = _Writer()
    if isinstance(fit, Mapping):
        fits = {name: writer.fit(each) for name, each in fit.items()}
        described = {"model": encode_setting(fit.model), "members": fits}
        rates = {name: writer.array(each.rate_array) for name, each in fit.items()}
    else:
        described, rates = writer.fit(fit), writer.array(fit.rate_array)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "library_version": __version__,
        "fit": described,
        "rates": rates,
        "surfaces": writer.surfaces,
    }
    files = {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode(), **writer.arrays}
    if sum(map(len, files.values())) > MAX_BYTES or len(files[_MANIFEST]) > MAX_MANIFEST_BYTES:
        raise MortcoreError("This fit is too large to be read back. Fit fewer ages or years.")
    files[_CHECKSUMS] = "".join(_checksum(*file) for file in files.items()).encode()
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name)  # dated 1980, not now
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _checksum(name: str, content: bytes) -> str:
    return f"{hashlib.sha256(content).hexdigest()}  {name}\n"


class _Writer:
    """Turns a fit into JSON, setting its arrays and its distinct surfaces aside."""

    def __init__(self) -> None:
        self.arrays: dict[str, bytes] = {}
        self.surfaces: list[Json] = []
        self._parts: dict[Fit[Any], int] = {}
        self._places: dict[tuple[str | None, ...], int] = {}

    def fit(self, fit: Fit[Any]) -> Json:
        return {
            "model": encode_setting(fit.model),
            "surface": self.surface(fit.data),
            "n_params": encode_setting(fit.n_params),
            "converged": bool(fit.converged),
            "iterations": int(fit.iterations),
            "notes": list(fit.notes),
            "note_details": [_note_details(note) for note in fit.notes],
            **({"shock_years": list(fit.shock_years)} if fit.shock_years else {}),
            "estimates": {name: self.array(values) for name, values in fit.estimates.items()},
            "parts": [self.part(part) for part in fit.parts],
        }

    def part(self, fit: Fit[Any]) -> Json | int:
        """A fit that others are built of. Where they share it, the later ones give its number."""
        if fit in self._parts:
            return self._parts[fit]
        entry = self.fit(fit)
        self._parts[fit] = len(self._parts)
        return entry

    def surface(self, data: Surface) -> int:
        key = fingerprint, name, sex = data.fingerprint(), data.name, data.sex
        if key not in self._places:
            self._places[key] = len(self.surfaces)
            tables = (*data.given, data.cells.weights)
            self.surfaces.append(
                {
                    "name": None if name is None else str(name),
                    "sex": None if sex is None else str(sex),
                    "by": data.by,
                    "ages": data.ages.tolist(),
                    "age_widths": data.age_widths.tolist(),
                    "open_ended": bool(data.open_ended),
                    "columns": data.columns.tolist(),
                    "fingerprint": fingerprint,
                    "provenance": data.provenance,
                    **dict(zip(_TABLES, map(self.array, tables), strict=True)),
                }
            )
        return self._places[key]

    def array(self, values: NDArray[Any]) -> Json:
        values = np.asarray(values)
        name, dtype = f"arrays/{len(self.arrays)}.bin", _DTYPE_OF_KIND[values.dtype.kind]
        self.arrays[name] = values.astype(_DTYPES[dtype]).tobytes()
        return {"file": name, "dtype": dtype, "shape": list(values.shape)}


def _note_details(note: Note) -> Json:
    parts = note.code, note.subject, note.text, note.remedy, note.remedy.command
    return dict(zip(_NOTE_KEYS, parts, strict=True))


def _read_notes(entry: Json) -> list[str]:
    """A fit's notes. A file without `note_details` has their text alone."""
    texts = _typed(entry, "notes", list)
    _require(all(isinstance(text, str) for text in texts), "its notes are not text")
    if "note_details" not in entry:
        return texts
    notes: list[str] = []
    for details in _typed(entry, "note_details", list):
        code, subject, text, remedy, command = (
            _typed(details, key, str, type(None) if key == "subject" else str) for key in _NOTE_KEYS
        )
        notes.append(Note(code, text, Remedy(remedy, command), subject))
    _require(notes == texts, "its notes differ from their details")
    return notes


def encode_setting(value: Any) -> Any:
    """A model, or one of its settings, as strict JSON."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, tuple | list | range):
        return [encode_setting(item) for item in value]
    if is_storable(value):
        names = [field.name for field in settings_of(value)]
        settings = {name: encode_setting(getattr(value, name)) for name in names}
        return {"class": type(value).__name__, "settings": settings}
    raise MortcoreError(
        f"Cannot save {value!r}: a file holds no code, so it can name only mortcore's own models "
        "and registered ones. Put @mortcore.extend.register() on the class, and give it settings "
        "that are numbers, text, tuples or other such classes."
    )


class _RefusalError(Exception):
    """Why a file is not read, and what to do, where the cause is not damage."""


@explained('load("fit.mort")')
def load(path: PathLike) -> Any:
    """Read a saved fit, which forecasts and simulates as the original did, or a basis file.

    Parameters
    ----------
    path : str or path-like
        A file that `fit.save` or `write_bases` wrote. No code in it is run.

    Returns
    -------
    Fit, GroupFit or dict of str to SavedBasis
        The fit, with its data and its notes; or the bases by name.

    Examples
    --------
    >>> data = mc.demo()["synthetic steady"].select(ages=(60, 89), years=(1990, 2019))
    >>> mc.CBD().fit(data).save("cbd.mort")
    >>> mc.load("cbd.mort").model.order
    2
    """
    if not isinstance(path, str | os.PathLike):
        raise MortcoreError(f"The path is {path!r}. Give the name of a file that fit.save wrote.")
    file = Path(path).expanduser()
    try:
        if not file.is_file():
            raise _RefusalError("there is no such file. Give a file that fit.save wrote")
        if file.stat().st_size > MAX_BYTES:
            raise _RefusalError(f"it is past the limit of {MAX_BYTES:,} bytes. Check the name")
        with file.open("rb") as stream:
            if (start := stream.read(2)) == MAGIC[:2]:
                return _bases(start + stream.read())
            if not b"PK".startswith(start):
                raise _RefusalError(_NOT_A_FIT)
            with zipfile.ZipFile(stream) as archive:
                return _Reader(archive).read()
    except _RefusalError as refusal:
        reason = str(refusal)
    except PermissionError:
        reason = "permission is denied. Ask for the right to read it"
    except ImportError:
        raise
    except Exception as error:  # zipfile, zlib, json and every model's code each raise their own
        detail = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise MortcoreError(
            f"Cannot load {path}: the file is damaged ({detail[:200].rstrip('.')}). "
            "Restore it from a copy, or fit and save again."
        ) from error
    raise MortcoreError(f"Cannot load {path}: {reason}.")


def _bases(content: bytes) -> Any:
    try:
        return read_basis_file(content)
    except MortcoreError as error:
        raise _RefusalError(error.note[0].lower() + error.note[1:].rstrip(".")) from None


_NOT_A_FIT = "it is not a saved fit. Give a file that fit.save or `mortcore fit --out` wrote"


class _Reader:
    """Rebuilds a fit, trusting nothing in the archive."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._bytes_left = MAX_BYTES
        self._parts: dict[int, Fit[Any]] = {}

    def read(self) -> Any:
        if not {_MANIFEST, _CHECKSUMS} & set(self._archive.namelist()):
            raise _RefusalError(_NOT_A_FIT)
        manifest = json.loads(text := self._unpack(_MANIFEST, MAX_MANIFEST_BYTES))
        if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
            raise _RefusalError(_NOT_A_FIT)
        self._writer = f"mortcore {_typed(manifest, 'library_version', str)[:40]}"
        if (version := _typed(manifest, "version", int)) > VERSION:
            raise _RefusalError(
                f"{self._writer} wrote it in format {version}, and mortcore {__version__} reads "
                f"formats up to {VERSION}. Upgrade mortcore"
            )
        _require(version == VERSION, f"there is no format {version}")
        self._checksums = set(
            self._unpack(_CHECKSUMS, MAX_MANIFEST_BYTES).decode().splitlines(True)
        )
        self._verify(_MANIFEST, text)

        self._surfaces = dict(enumerate(map(self._surface, _typed(manifest, "surfaces", list))))
        entry, rates = manifest["fit"], manifest["rates"]
        if "members" not in entry:
            return self._checked_fit(entry, rates)
        model, saved = self._setting(entry["model"]), _typed(entry, "members", dict)
        fits = {name: self._checked_fit(each, rates[name]) for name, each in saved.items()}
        whole = len(fits) > 1 and fits.keys() == rates.keys()
        _require(whole and all(fit.model == model for fit in fits.values()), "it is no whole group")
        return model.group_fit_type(fits)

    def _checked_fit(self, entry: Json, rates: Json) -> Fit[Any]:
        """A fit, once it has been seen to give the `rates` that were saved beside it."""
        with np.errstate(all="ignore"):
            fit, saved = self._fit(entry), self._array(rates)
            same = saved.shape == fit.rate_array.shape
            same = same and np.allclose(fit.rate_array, saved, 1e-8, 1e-300, equal_nan=True)
            _require(same, "its estimates do not give its fitted rates")
            _try_forecast(fit)
        return fit

    def _unpack(self, name: str, most: int) -> bytes:
        """The content of a file in the archive, unless it has over `most` bytes."""
        _require(name in self._archive.NameToInfo, f"{name} is missing")
        entry = self._archive.getinfo(name)
        # Other methods unpack without bound, whatever size the entry declares.
        _require(
            entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), "unknown compression"
        )
        if entry.file_size > (limit := min(most, self._bytes_left)):
            raise _RefusalError(
                f"{name} unpacks to {entry.file_size:,} bytes, past the limit of {limit:,}. "
                "Fit and save again"
            )
        self._bytes_left -= entry.file_size
        with self._archive.open(entry) as stream:
            return stream.read(entry.file_size + 1)

    def _verify(self, name: str, content: bytes) -> None:
        _require(_checksum(name, content) in self._checksums, f"{name} fails its checksum")

    def _array(self, entry: Json) -> NDArray[Any]:
        name, dtype = _typed(entry, "file", str), np.dtype(_DTYPES[entry["dtype"]])
        self._verify(name, content := self._unpack(name, MAX_BYTES))
        shape = _typed(entry, "shape", list)
        fits = all(type(size) is int and size >= 0 for size in shape)
        fits = fits and math.prod(shape) * dtype.itemsize == len(content)
        _require(fits, f"{name} does not have the shape {shape}")
        return np.frombuffer(content, dtype).astype(dtype.type).reshape(shape)

    def _surface(self, entry: Json) -> Surface:
        deaths, exposures, weights = (self._array(entry[table]) for table in _TABLES)
        columns, by = _typed(entry, "columns", list), entry["by"]
        data = Surface(
            deaths,
            exposures,
            weights=weights,
            ages=_typed(entry, "ages", list),
            age_widths=_typed(entry, "age_widths", list),
            years=columns if by == "year" else None,
            cohorts=columns if by == "cohort" else None,
            open_ended=_typed(entry, "open_ended", bool),
            name=_typed(entry, "name", str, type(None)),
            sex=_typed(entry, "sex", str, type(None)),
        )
        _require(data.fingerprint() == entry["fingerprint"], "its data fail their fingerprint")
        if "provenance" in entry:  # Older files do not say where their data came from.
            data.provenance = _typed(entry, "provenance", str, type(None))
        return data

    def _fit(self, entry: Json) -> Fit[Any]:
        model = self._setting(entry["model"])
        _require(isinstance(model, Model), "it names no model")
        n_params = self._setting(entry["n_params"])
        _require(type(n_params) in (int, float), "n_params is not a number")
        fit: Fit[Any] = model.fit_type(
            model,
            self._surfaces[_typed(entry, "surface", int)],
            {name: self._array(array) for name, array in _typed(entry, "estimates", dict).items()},
            n_params=n_params,
            converged=_typed(entry, "converged", bool),
            iterations=_typed(entry, "iterations", int),
            notes=_read_notes(entry),
            parts=map(self._part, _typed(entry, "parts", list)),
        )
        if "shock_years" in entry:
            fit.shock_years = tuple(map(int, _typed(entry, "shock_years", list)))
        _require(fit.predictor.shape == fit.data.shape, "its estimates do not match its data")
        return fit

    def _part(self, entry: Json | int) -> Fit[Any]:
        """The inverse of `_Writer.part`."""
        if isinstance(entry, int):
            return self._parts[entry]
        fit = self._fit(entry)
        return self._parts.setdefault(len(self._parts), fit)

    def _setting(self, value: Any) -> Any:
        """The inverse of `encode_setting`."""
        if isinstance(value, list):
            return Listed(map(self._setting, value))
        if not isinstance(value, dict):
            return value
        if "float" in value:
            return float(value["float"])
        name, settings = _typed(value, "class", str), _typed(value, "settings", dict)
        if (found := storable_class(name)) is None:
            raise _RefusalError(
                f"{self._writer} wrote it, and mortcore {__version__} has no {name[:40]!r}. "
                "Import the module that registers it, if it is a model of your own. "
                "Otherwise upgrade mortcore"
            )
        if settings.keys() - {field.name for field in settings_of(found)}:
            raise _RefusalError(
                f"{self._writer} wrote it, and mortcore {__version__} has no {name[:40]!r} with "
                "these settings. Upgrade mortcore"
            )
        given = {key: self._setting(item) for key, item in settings.items()}
        return found(**former_settings(found) | given)


def _try_forecast(fit: Fit[Any]) -> None:
    """Exercise the estimates that only forecasts use, so that a fault in them shows now."""
    try:
        forecast = fit.forecast_quietly(2, ForecastOptions())
    except MortcoreError:
        return  # a sound fit may have too few years to forecast from
    _require(forecast.limits(0.95)[0].shape == (len(fit.data.ages), 2), "it cannot forecast")
    if fit.data.by == "year":
        for name, (first, values, axis) in forecast.projection.indices.items():
            last = forecast.years[-1] - (forecast.ages[0] if axis == "cohort" else 0)
            _require(first + len(values) - 1 <= last, f"{name} is longer than its data")


def _require(condition: bool, problem: str) -> None:
    """Raise the error that `load` reports as damage, unless the condition holds."""
    if not condition:
        raise ValueError(problem)


def _typed(entry: Json, key: str, *types: type) -> Any:
    _require(type(entry[key]) in types, f"{key} is of the wrong type")
    return entry[key]
