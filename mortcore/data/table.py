"""Reads long and wide tables."""

from typing import Any

from mortcore.data.surface import Surface


def read_table(table: Any, *, exposures: Any) -> Surface:
    """Read two wide CSV files."""
    import pandas as pd

    return Surface(pd.read_csv(table, index_col=0), pd.read_csv(exposures, index_col=0))
