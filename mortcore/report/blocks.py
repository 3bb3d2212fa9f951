"""What a report is made of. Every string here is plain text, which the template escapes."""

from __future__ import annotations

import base64
import inspect
import io
import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure

from mortcore.errors import MortcoreError
from mortcore.report.style import for_a_phone, shared_style

if TYPE_CHECKING:
    import pandas as pd

MOST_ROWS = 50
"""Of a table that grows with the number of populations."""


class Text(NamedTuple):
    """A paragraph."""

    text: str


class Notes(NamedTuple):
    """Things that the reader must not miss."""

    lines: Sequence[str]


class Facts(NamedTuple):
    """Values by label."""

    rows: Sequence[tuple[str, str]]


class Column(NamedTuple):
    """A heading, and the format of the numbers under it; text has none."""

    heading: str
    format: str = ""


class Table(NamedTuple):
    """Rows of text under their columns."""

    columns: Sequence[Column]
    rows: Sequence[Sequence[str]]

    @property
    def letters(self) -> int:
        """About how wide it must be, if headings and long text wrap between words."""
        return sum(
            2 + max(*map(len, f"{column.heading} .".split()), *(_unbroken(cell) for cell in cells))
            for column, *cells in zip(self.columns, *self.rows, strict=True)
        )


def _unbroken(cell: str) -> int:
    return min(max(map(len, cell.split(" "))), 24) if len(cell) < 24 else 24


class Figures(NamedTuple):
    """The few numbers that a reader looks for first: what each is, its value and a remark."""

    rows: Sequence[tuple[str, str, str]]


class Code(NamedTuple):
    """Lines to be typed."""

    text: str


class Picture(NamedTuple):
    """A figure as `data:` addresses, in which a browser runs no script and fetches nothing."""

    address: str
    phone_address: str
    title: str
    caption: str
    inches: float


Block = Text | Notes | Facts | Table | Figures | Code | Picture


class Section(NamedTuple):
    """A heading and what follows it. A `minor` one belongs to the last that is not."""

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


def caption_of(draw: Callable[[Any], Figure]) -> str:
    """The first line of a drawing's docstring."""
    return (inspect.getdoc(draw) or "").partition("\n")[0]


def picture(draw: Callable[[Any], Figure], subject: Any, caption: str = "") -> Picture | Text:
    """A drawing, captioned by its docstring unless told otherwise; or why there is none."""
    caption = caption or caption_of(draw)
    try:
        figure = draw(subject)
    except MortcoreError as refusal:
        return not_drawn(caption, refusal)
    addresses = _address(figure), _address(for_a_phone(lambda: draw(subject)))
    return Picture(*addresses, figure.get_suptitle(), caption, figure.get_figwidth())


def _address(figure: Figure) -> str:
    image = io.BytesIO()
    with shared_style():
        # Draws once, where `savefig` would draw twice.
        FigureCanvasSVG(figure).print_svg(image, metadata={"Date": None})  # type: ignore[no-untyped-call]
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"


def not_drawn(caption: str, refusal: MortcoreError) -> Text:
    """What stands in for a picture that cannot be made."""
    return Text(f"Not drawn: {caption} {refusal}")


def listed(names: Collection[str], most: int) -> str:
    """The first `most` names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(list(names)[:most]) + more


def abridged(lines: Iterable[str]) -> Notes:
    """No more notes than a reader can take in, and a count of the rest."""
    every = list(lines)
    more = [f"And {len(every) - MOST_ROWS:,} more."] if len(every) > MOST_ROWS else []
    return Notes(every[:MOST_ROWS] + more)
