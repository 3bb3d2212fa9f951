"""Finds the populations in files and folders."""

from functools import partial
from pathlib import Path
from typing import Any

from mortcore.data.hmd import read_hmd
from mortcore.data.source import Source
from mortcore.data.surface import Surface

__all__ = ["Source", "find_populations", "read_populations"]


def _read(path: Path, sex: str, by: str, ages: Any, years: Any) -> Surface:
    return read_hmd(path, sex=sex, by=by).select(ages=ages, years=years)


def find_populations(
    paths: Any,
    *,
    sex: Any = None,
    by: Any = None,
    ages: Any = None,
    years: Any = None,
    **options: Any,
) -> dict[str, Source]:
    """List the populations in `paths`."""
    paths = [paths] if isinstance(paths, str | Path) else paths
    return {
        f"{Path(path).name} {one}": Source(partial(_read, path, one, by or "year", ages, years))
        for path in paths
        for one in (sex.split(",") if isinstance(sex, str) else sex)
    }


def read_populations(paths: Any, **options: Any) -> dict[str, Surface]:
    """Read the populations in `paths`."""
    return {name: source.read() for name, source in find_populations(paths, **options).items()}
