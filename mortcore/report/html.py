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
from mortcore._calls import explained
from mortcore._files import PathLike, atomic_path, check_output, plain_text
from mortcore.errors import ConvergenceWarning, DataWarning, MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.estimation.group import GroupFit
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.comparison import named_fits
from mortcore.projection.forecast import Forecast
from mortcore.report.backtest_page import backtest_page
from mortcore.report.blocks import Facts, Page, Section, abridged
from mortcore.report.fit_page import fit_page, group_page
from mortcore.report.forecast_page import forecast_page
from mortcore.report.outlook import outlooks_of
from mortcore.report.style import shared_style

Reported = Fit[Any] | Forecast | Mapping[str, Any]
Subject = Reported | Iterable[Reported] | Backtest

_INTEREST = 0.03
_LIBRARIES = ("NumPy", "SciPy", "pandas", "matplotlib")


@explained('write_report(forecast, "page.html", interest=0.03)')
def write_report(
    subject: Subject,
    path: PathLike,
    *,
    ages: Iterable[int] | int | None = None,
    interest: float = _INTEREST,
    rank_by: str = "e2",
    baseline: str | None = None,
    notes: Iterable[str] = (),
    settings: Mapping[str, object] | None = None,
) -> None:
    """Write an HTML page on a forecast, a fit, a dict or list of either, a group's, or a backtest.

    A forecast is shown at `ages`, with annuities at `interest`. A backtest is ranked by the score
    `rank_by`, and measured against the model `baseline`; fits are ranked by BIC. Your own `notes`
    go at the top of the page, and your `settings`, such as the source of the data, at the end.
    """
    check_output(path, (".html", ".htm"))
    if not isinstance(notes, Iterable) or not isinstance(settings, Mapping | None):
        raise MortcoreError('Write notes=["A sentence."] and settings={"Source": "HMD"}.')
    if isinstance(subject, Iterable) and not isinstance(subject, Mapping | str):
        subject = list(subject)
    # The filters belong to the whole process, as the style does, so they share its turns.
    with shared_style(), warnings.catch_warnings():
        for category in (DataWarning, ConvergenceWarning):
            warnings.simplefilter("ignore", category)  # the page says it instead
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        page = _page(subject, ages, interest, rank_by, baseline)
    facts = [(str(name), str(value)) for name, value in (settings or {}).items()]
    heading = "How to reproduce this page" if facts or page.provenance else "Versions"
    closing = Section(heading, [Facts(facts), *page.provenance, Facts(_versions())])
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


def _page(subject: Any, ages: Any, interest: float, rank_by: str, baseline: str | None) -> Page:
    outlooks = outlooks_of(subject)
    if not outlooks and (ages is not None or interest != _INTEREST):
        raise MortcoreError("ages and interest apply to the report on a forecast. Leave them out.")
    if isinstance(subject, Backtest):
        return backtest_page(subject, rank_by, baseline)
    if rank_by != "e2" or baseline is not None:
        raise MortcoreError(
            "rank_by and baseline apply to a backtest, and fits are ranked by BIC. Leave them out."
        )
    if outlooks:
        return forecast_page(outlooks, ages, interest)
    if isinstance(subject, GroupFit):
        return group_page(subject)
    try:
        fits = named_fits([subject] if isinstance(subject, Fit) else subject)
    except MortcoreError:
        raise MortcoreError(
            f"Cannot report on this {type(subject).__name__}. Give a fit or a forecast, a dict or "
            "list of at least one of either kind, or the result of a backtest."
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
