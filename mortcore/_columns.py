"""How a column of a table is shown to people, whether on a terminal or on a page."""

from typing import NamedTuple


class Column(NamedTuple):
    """A heading, and the format of the numbers under it; text has none."""

    heading: str
    format: str = ""
