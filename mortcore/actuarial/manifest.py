"""The manifest: all that is needed to make some bases again, as every export records it.

A basis, a fit or a scale says what it is made of in its `recipe`, a dict whose values may be such
objects in turn. This module turns recipes into JSON. docs/basis-files.md lists the keys.
"""

import dataclasses
import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from datetime import date
from typing import Any

import numpy as np

from mortcore import __version__
from mortcore._files import PathLike, all_or_nothing, atomic_path
from mortcore.data.surface import Surface

_LONGEST_LIST = 250  # A larger array is named by its digest.
_LONGEST_CELL = 32_000  # A workbook's cell holds 32,767 characters.


class Manifest:
    """`tables` has, for each basis's name, what was written of it and the basis itself."""

    def __init__(self, tables: Mapping[str, Mapping[str, Any]]) -> None:
        # Many bases may share a population or a group, so each is described once and named after.
        self._populations: dict[str, Any] = {}
        self._groups: list[Mapping[str, Surface]] = []
        whole = {"mortcore": __version__, "bases": self._plain(tables)}
        whole["groups"] = [self._plain(dict(group)) for group in self._groups]
        self.content = whole | {"populations": self._populations}
        self.text = json.dumps(self.content)

    def about(self) -> dict[str, str]:
        """The text as a table's metadata, cut into pieces where one cell could not hold it."""
        starts = range(0, len(self.text), _LONGEST_CELL)
        keys = ["manifest", *(f"manifest {number + 2}" for number in range(len(starts) - 1))]
        return {key: self.text[at:][:_LONGEST_CELL] for key, at in zip(keys, starts, strict=True)}

    @contextmanager
    def accompanying(self, path: PathLike, beside: bool) -> Iterator[None]:
        """If `beside`, the block's file is written together with this, as its name plus ".json"."""
        with all_or_nothing() if beside else nullcontext():
            yield
            if beside:
                with atomic_path(f"{os.fspath(path)}.json") as temporary:
                    temporary.write_text(json.dumps(self.content, indent=1) + "\n")

    def _plain(self, value: Any) -> Any:
        if isinstance(value, Surface):
            return self._population(value)
        if hasattr(value, "recipe"):
            recipe = dict(value.recipe())
            if (group := recipe.pop("group", None)) is not None:
                if group not in self._groups:
                    self._groups.append(group)
                recipe["group"] = self._groups.index(group)
            return {"class": type(value).__name__, **self._plain(recipe)}
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            names = [field.name for field in dataclasses.fields(value) if field.init]
            settings = {name: getattr(value, name) for name in names}
            return {"class": type(value).__name__, **self._plain(settings)}
        if hasattr(value, "axes") and value.size > _LONGEST_LIST:  # a Series or a DataFrame
            extent = [[axis[0], axis[-1]] for axis in value.axes]
            return {"labels": self._plain(extent), **self._plain(value.to_numpy(float))}
        if isinstance(value, np.ndarray) and value.size > _LONGEST_LIST:
            return {"sha256": hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()}
        if hasattr(value, "items"):
            return {str(key): self._plain(each) for key, each in value.items()}
        if isinstance(value, np.ndarray | np.generic):
            return self._plain(value.tolist())
        if isinstance(value, range):
            return [value[0], value[-1]]
        if isinstance(value, list | tuple):
            return [self._plain(each) for each in value]
        if value is None or isinstance(value, str | int | float):
            return str(value) if isinstance(value, float) and not math.isfinite(value) else value
        # The text of any other object may hold its address, which differs from run to run.
        return str(value) if isinstance(value, date) else f"<{type(value).__name__}>"

    def _population(self, data: Surface) -> str:
        key, unweighted = data.fingerprint(), data.columns[~data.cells.weights.any(axis=0)]
        self._populations[key] = {
            "name": data.name,
            "sex": data.sex,
            "ages": data.ages[[0, -1]].tolist(),
            f"{data.by}s": data.columns[[0, -1]].tolist(),
            f"{data.by}s without weight": unweighted.tolist(),
        }
        return key
