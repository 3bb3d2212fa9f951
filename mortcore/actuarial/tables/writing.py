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
    """Write the `rates` of a table or a scale, which `holds` "q" or "improvement", by suffix."""
    check_output(path, (*TABLE_SUFFIXES, ".xml"))
    record = Manifest({"basis": {"table": holds, "basis": owner}})
    with record.accompanying(path, manifest):
        _write(path, rates, holds, owner, select, record)


def _write(
    path: PathLike, rates: Rates, holds: str, owner: Any, select: Rates | None, record: Manifest
) -> None:
    import pandas as pd

    name, ages_are = owner.name, getattr(owner, "age_definition", "last birthday")
    if Path(path).suffix.lower() == ".xml":
        content: Content = "Generational Mortality" if rates.across else "Unknown"
        write_xtbml(
            path,
            rates.values if rates.across else rates.values[:, 0],
            rates.ages,
            rates.columns if rates.across else None,
            content=content if holds == "q" else "Projection Scale",
            name=name,
            description=name + f". Basis: age {ages_are}" * (ages_are != "last birthday"),
            comments=record.text,
            select=None if select is None else (select.values, select.ages),
        )
        return
    frame = pd.DataFrame(rates.to_pandas(holds)).rename_axis(columns=None)
    if select is not None:
        # By attained age, a row has room for every ultimate rate as well.
        ages = np.union1d(
            rates.ages, (select.ages[:, None] + select.columns)[~np.isnan(select.values)]
        )
        columns = {f"duration {years}": select.at(ages - years, years) for years in select.columns}
        labels = pd.Index(ages, name="attained age")
        frame = pd.DataFrame(columns | {"ultimate": rates.at(ages, 0)}, labels)
    about = {"table": name, "holds": holds, "written by": f"mortcore {__version__}"}
    write_table(frame.reset_index(), path, about=about | record.about())
