"""Writes a table or a scale in its own shape, so that it reads back the same."""

from pathlib import Path
from typing import Any

import numpy as np

from mortcore import __version__
from mortcore._files import TABLE_SUFFIXES, PathLike, check_output, write_table
from mortcore.actuarial.manifest import Manifest
from mortcore.actuarial.tables.rates import Rates
from mortcore.actuarial.xtbml import Content, write_xtbml


def write_rates(
    path: PathLike,
    owner: Any,
    rates: Rates,
    holds: str,
    select: Rates | None = None,
    manifest: bool = False,
) -> None:
    """Write the `rates` of `owner`, a table or a scale, in the format that the suffix names.

    `holds` is "q" or "improvement", and `select` has any select rates by issue age and duration.
    The file records how `owner` was made, and `manifest` also writes that record beside it.
    """
    check_output(path, (*TABLE_SUFFIXES, ".xml"))
    record = Manifest({"basis": {"table": holds, "basis": owner}})
    with record.accompanying(path, manifest):
        _write(path, rates, holds, owner, select, record)


def _write(
    path: PathLike, rates: Rates, holds: str, owner: Any, select: Rates | None, record: Manifest
) -> None:
    """Write XTbML, or else a sheet with ages down and any years or durations across."""
    import pandas as pd

    name, definition = owner.name, getattr(owner, "age_definition", "last birthday")
    if Path(path).suffix.lower() == ".xml":
        content: Content = "Generational Mortality" if rates.across else "Unknown"
        write_xtbml(
            path,
            rates.values if rates.across else rates.values[:, 0],
            rates.ages,
            rates.columns if rates.across else None,
            content=content if holds == "q" else "Projection Scale",
            name=name,
            # XTbML has no field for how ages are counted, so the reader looks for it here.
            description=name + f". Basis: age {definition}" * (definition != "last birthday"),
            comments=record.text,
            select=None if select is None else (select.values, select.ages),
        )
        return
    frame = pd.DataFrame(rates.to_pandas(holds)).rename_axis(columns=None)
    if select is not None:
        # Rows are by attained age, since rows by issue age could not hold every ultimate rate. A
        # row's rate at a duration is that of the lives who were selected so many years younger.
        ages = np.union1d(
            rates.ages, (select.ages[:, None] + select.columns)[~np.isnan(select.values)]
        )
        columns = {f"duration {years}": select.at(ages - years, years) for years in select.columns}
        labels = pd.Index(ages, name="attained age")
        frame = pd.DataFrame(columns | {"ultimate": rates.at(ages, 0)}, labels)
    about = {"table": name, "holds": holds, "written by": f"mortcore {__version__}"}
    write_table(frame.reset_index(), path, about=about | record.about())
