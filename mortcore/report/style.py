"""The one look that every plot shares."""

import io
import textwrap
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from mortcore._files import plain_text

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#333333", "#999933")
OBSERVED = "#555555"
SEQUENTIAL = "viridis"
DIVERGING = "RdBu_r"

_STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # No plot has ticks on top, and looking for them is slow.
    "figure.titlesize": 11,
    "font.size": 9,
    "grid.color": "#e6e6e6",
    "hatch.linewidth": 0.4,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "svg.fonttype": "none",  # The reader's fonts then supply any script.
    "svg.hashsalt": "mortcore",  # A plot then has the same bytes each time.
    "svg.image_inline": True,
    "text.parse_math": True,  # `plain` escapes dollar signs, which assumes this.
    "text.usetex": False,  # A name from a user's file must not be run through TeX.
}
_TITLE_LETTERS_PER_INCH = 10
_PHONE_INCHES, _PHONE_LETTERS = 3.8, 36
_for_a_phone = ContextVar("for_a_phone", default=False)
_drawing = threading.RLock()


class _Plot(Figure):
    """A figure that shows itself although pyplot did not make it."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()

    def legend(self, *args: Any, **options: Any) -> Legend:
        """Add a legend. On a phone it goes below the plot, in as many columns as fit."""
        if _for_a_phone.get():
            trial = super().legend(*args, **options)
            longest = max((len(text.get_text()) for text in trial.texts), default=0)
            trial.remove()
            options |= {"loc": "outside lower left", "ncols": max(1, 56 // (longest + 6))}
        legend = super().legend(*args, **options)
        for text in legend.texts if _for_a_phone.get() else ():
            text.set_text(textwrap.fill(text.get_text(), _PHONE_LETTERS + 8))
        return legend

    def show(self, warn: bool = True) -> None:
        """Open a window, as `pyplot.show` does."""
        from matplotlib import pyplot

        if not pyplot.fignum_exists(getattr(self.canvas.manager, "num", -1)):
            pyplot.figure(FigureClass=lambda *_, **__: self)  # type: ignore[arg-type]
        pyplot.show()


@contextmanager
def shared_style() -> Iterator[None]:
    """Apply the style within the block.

    matplotlib's settings belong to the whole process, so threads take turns to change them.
    """
    with _drawing:
        before = {name: mpl.rcParams[name] for name in _STYLE}
        mpl.rcParams.update(_STYLE)
        try:
            yield
        finally:
            mpl.rcParams.update(before)


styled = shared_style()
"""A decorator that draws in the shared style, and leaves the user's own settings as they were."""


def for_a_phone(draw: Callable[[], Figure]) -> Figure:
    """The same drawing with its panels stacked, so that its text need not shrink."""
    before = _for_a_phone.set(True)
    try:
        figure = draw()
    finally:
        _for_a_phone.reset(before)
    for axes in figure.axes:
        axes.set_title(textwrap.fill(axes.get_title("left"), _PHONE_LETTERS), loc="left")
    return figure


def panels(title: str, count: int = 1, across: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure of `count` axes. It is unknown to pyplot, so drawing many leaks nothing."""
    columns = min(count, across)
    rows = -(-count // columns)
    size = (7.5, 4.5) if count == 1 else (min(4.6 * columns, 11.0), 3.2 * rows + 0.4)
    if _for_a_phone.get():
        rows, columns, size = count, 1, (_PHONE_INCHES, 2.4 * count + 1.5)
    figure = _Plot(figsize=size, dpi=110, layout="constrained")
    title = textwrap.fill(title, int(_TITLE_LETTERS_PER_INCH * size[0]), max_lines=3)
    figure.suptitle(plain(title), x=0.01, ha="left", fontweight="bold")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def plain(text: str) -> str:
    """Keep matplotlib from reading a name from a user's file as mathematics."""
    return "\n".join(map(plain_text, text.split("\n"))).replace("$", r"\$")
