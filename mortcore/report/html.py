"""Writes a report: one page that needs no other file, no script and no network."""

from __future__ import annotations

import platform
import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import jinja2

from mortcore import __version__
from mortcore._files import PathLike, atomic_path, check_output, plain_text
from mortcore.errors import DataWarning, MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.comparison import _named
from mortcore.report.backtest_page import backtest_page
from mortcore.report.blocks import Facts, Page, Section, abridged
from mortcore.report.fit_page import fit_page

Subject = Fit[Any] | Mapping[str, Fit[Any]] | Iterable[Fit[Any]] | Backtest

_LIBRARIES = ("NumPy", "SciPy", "pandas", "matplotlib")


def write_report(
    subject: Subject,
    path: PathLike,
    *,
    rank_by: str = "e2",
    notes: Iterable[str] = (),
    settings: Mapping[str, object] | None = None,
) -> None:
    """Write an HTML page on a fit, on a dict or list of fits, or on a backtest.

    `rank_by` is the score that ranks a backtest; fits are ranked by BIC. Your own `notes` go at
    the top of the page, and your `settings`, such as the source of the data, at the end.
    """
    check_output(path, (".html", ".htm"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # the page says it instead
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        page = _page(subject, rank_by)
    facts = [(str(name), str(value)) for name, value in (settings or {}).items()]
    closing = Section(
        "Settings and versions" if facts else "Versions", [Facts(facts + _versions())]
    )
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mortcore.report", ""),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    text = environment.get_template("page.html").render(
        page._asdict(),
        sections=[*page.sections, closing],
        opening=[*page.opening, abridged([notes] if isinstance(notes, str) else map(str, notes))],
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def _page(subject: Subject, rank_by: str) -> Page:
    if isinstance(subject, Backtest):
        return backtest_page(subject, rank_by)
    if rank_by != "e2":
        raise MortcoreError("rank_by ranks a backtest, and fits are ranked by BIC. Leave it out.")
    try:
        fits = _named([subject] if isinstance(subject, Fit) else subject)
    except MortcoreError:
        raise MortcoreError(
            f"Cannot report on this {type(subject).__name__}. Give a fit, a dict or list of at "
            "least one fit, or the result of a backtest."
        ) from None
    return fit_page({str(name): fit for name, fit in fits.items()})


def _printable(value: object) -> object:
    """Text without control characters. The template's own markup passes as it is."""
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return plain_text(str(value)) if is_text else value


def _versions() -> list[tuple[str, str]]:
    libraries = ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)
    return [
        ("Written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC, by mortcore {__version__}"),
        (
            "Running on",
            f"Python {platform.python_version()}, {platform.system()} {platform.machine()}",
        ),
        ("Libraries", libraries),
    ]
