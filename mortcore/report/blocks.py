"""What a report is made of. Every string here is plain text, which the template escapes."""

import base64
import inspect
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from mortcore._columns import Column
from mortcore.errors import MortcoreError
from mortcore.report.style import for_a_phone, shared_style

MOST_ROWS = 50
"""The most rows of a table, or lines of a list, that grows with the number of populations."""


class Text(NamedTuple):
    """A paragraph."""

    text: str


class Notes(NamedTuple):
    """Things that the reader must not miss. Past `MOST_ROWS`, the page only counts them."""

    lines: Sequence[str]


class Facts(NamedTuple):
    """Values by label."""

    rows: Sequence[tuple[str, str]]


class Table(NamedTuple):
    """Rows of text under their columns."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]

    @property
    def least_width(self) -> int:
        """About how many letters wide it must be, if headings and long text wrap between words."""
        return sum(
            2 + max(*map(len, f"{column.heading} .".split()), *map(_least_width, cells), 0)
            for column, *cells in zip(self.columns, *self.rows, strict=True)
        )


def _least_width(cell: str) -> int:
    """A short cell needs room for its longest word. The page's style wraps a long one at 24."""
    return max(map(len, cell.split(" "))) if len(cell) < 24 else 24


class KeyFigures(NamedTuple):
    """The few numbers that a reader looks for first: what each is, its value and a remark."""

    rows: Sequence[tuple[str, str, str]]


class Code(NamedTuple):
    """Lines to be typed. With a `label`, they are folded away under it."""

    text: str
    label: str = ""


class Picture(NamedTuple):
    """A figure, drawn for a wide screen and for a phone.

    Each is held in a `data:` address, in which a browser runs no script and fetches nothing.
    """

    address: str
    phone_address: str
    title: str
    caption: str
    inches: float


Block = Text | Notes | Facts | Table | KeyFigures | Code | Picture


class Section(NamedTuple):
    """A heading and what follows it. A `minor` section is a subsection of the one before."""

    heading: str
    blocks: Sequence[Block]
    minor: bool = False


class Page(NamedTuple):
    """A title, the main finding, the sections, and what comes before the contents."""

    title: str
    finding: str
    sections: Sequence[Section]
    opening: Sequence[Block] = ()
    provenance: Sequence[Block] = ()
    """How to make the page again, which goes with the versions at its end."""


def table_of(frame: pd.DataFrame, columns: Mapping[Any, Column]) -> Table:
    """Those of `columns` that `frame` has, with a dash for what is missing."""
    shown = {name: column for name, column in columns.items() if name in frame}
    cells = frame[list(shown)].astype(object)
    rows = [
        [cell(value, column) for value, column in zip(row, shown.values(), strict=True)]
        for row in cells.where(cells.notna(), None).itertuples(index=False)
    ]
    return Table(list(shown.values()), rows)


def cell(value: Any, column: Column) -> str:
    """A value as its column shows it."""
    if value is None or value != value:
        return "–"
    if not column.format:
        return str(value)
    return (format(value, column.format) if math.isfinite(value) else str(value)).replace("-", "−")


def picture(draw: Callable[..., Figure], subject: Any, **options: Any) -> Picture | Text:
    """Draw `subject`, or say why that cannot be done.

    The caption is the first paragraph of the docstring of `draw`, which is given the `options`.
    """
    caption = " ".join((inspect.getdoc(draw) or "").partition("\n\n")[0].split())
    try:
        figure = draw(subject, **options)
    except MortcoreError as refusal:
        return Text(f"Not drawn: {caption} {refusal}")
    addresses = _svg_address(figure), _svg_address(for_a_phone(lambda: draw(subject, **options)))
    return Picture(*addresses, figure.get_suptitle(), caption, figure.get_figwidth())


def _svg_address(figure: Figure) -> str:
    image = io.BytesIO()
    with shared_style(), warnings.catch_warnings():
        # The browser uses its own fonts, so a letter that matplotlib's font lacks does no harm.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # This draws the figure once, where `savefig` would draw it twice.
        FigureCanvasSVG(figure).print_svg(image, metadata={"Date": None})  # type: ignore[no-untyped-call]
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
