"""A table whose columns all matter."""

import shutil

import pandas as pd


class WholeFrame(pd.DataFrame):
    """Prints every column, where pandas would leave out the middle ones: errors and coverage."""

    def __repr__(self) -> str:
        width = shutil.get_terminal_size().columns
        return self.to_string(line_width=width, float_format="{:.4g}".format)
