"""Reads the files of the Human Mortality Database."""

from pathlib import Path
from typing import Any

import numpy as np

from mortcore.data.surface import Surface


def _column(path: Path, sex: str) -> Any:
    words = path.read_text().split("Total\n")[-1].replace("+", "").replace(" .", " nan").split()
    rows = np.array(words, dtype=float).reshape(-1, 111, 5)
    return rows[:, 0, 0], rows[:, :, 2 + ["female", "male", "total"].index(sex)].T


def read_hmd(path: Any, *, sex: str, by: Any = "year") -> Surface:
    """Read a country folder."""
    folder, prefix = Path(path), "c" if by == "cohort" else ""
    across, exposures = _column(folder / f"{prefix}Exposures_1x1.txt", sex)
    if by == "cohort":
        deaths = _column(folder / "cMx_1x1.txt", sex)[1] * exposures
    else:
        deaths = _column(folder / "Deaths_1x1.txt", sex)[1]
    labels = {f"{by}s": across, "ages": range(111)}
    return Surface(deaths, exposures, open_ended=True, name=folder.name, sex=sex, **labels)
