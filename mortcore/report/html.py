"""Writes a report: one page that needs no other file, no script and no network."""

import platform
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import jinja2

from mortcore import __version__
from mortcore._calls import explained
from mortcore._files import PathLike, atomic_path, check_output, plain_text
from mortcore._notes import collecting
from mortcore.actuarial.books import Book
from mortcore.actuarial.experience.comparison import Experience
from mortcore.actuarial.experience.factors import Factors
from mortcore.errors import MortcoreError
from mortcore.estimation.fit import Fit
from mortcore.estimation.group import GroupFit
from mortcore.evaluation.backtest.result import Backtest
from mortcore.evaluation.comparison import named_fits
from mortcore.projection.forecast import Forecast
from mortcore.report.backtest_page import backtest_page
from mortcore.report.blocks import MOST_ROWS, Facts, Notes, Page, Section
from mortcore.report.book_page import book_page
from mortcore.report.experience_page import experience_page
from mortcore.report.fit_page import fit_page, group_page
from mortcore.report.forecast_page import forecast_page
from mortcore.report.named_forecasts import named_forecasts

Reported = Fit[Any] | Forecast | Mapping[str, Any]
Subject = Reported | Iterable[Reported] | Backtest | Book | Experience | Factors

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
    """Write one self-contained HTML page on forecasts, fits, a backtest, a book or an experience.

    Parameters
    ----------
    subject : Forecast, Fit, dict, list, Backtest, Book, Experience or Factors
        A forecast or a fit, a dict or list of either, a group's forecast or fit, a backtest, a
        valued book, or an experience or its factors. Fits are ranked by BIC.
    path : str or path
        The file, ending in ``.html``. It is written whole or not at all.
    ages : int or list of int, optional
        The ages at which a forecast is shown. The default is 55, 65, 75 and 85.
    interest : float, default 0.03
        The yearly rate for a forecast's annuities.
    rank_by : str, default "e2"
        The score that ranks a backtest's models, as in `Backtest.summary`.
    baseline : str, optional
        The model that a backtest's others are measured against. The default is Lee–Carter.
    notes : list of str, optional
        Sentences of your own, for the top of the page.
    settings : dict, optional
        Facts of your own, such as the source of the data, for the end of the page.

    Returns
    -------
    None
        The page is in `path`. What would be warned of is on the page instead.
    """
    check_output(path, (".html", ".htm"))
    if not isinstance(notes, Iterable) or not isinstance(settings, Mapping | None):
        raise MortcoreError('Write notes=["A sentence."] and settings={"Source": "HMD"}.')
    if isinstance(subject, Iterable) and not isinstance(subject, Mapping | str):
        subject = list(subject)
    with collecting():  # The page shows its subject's notes, so none is warned of again.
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
        opening=[*page.opening, Notes([notes] if isinstance(notes, str) else [*map(str, notes)])],
        most_rows=MOST_ROWS,
    )
    with atomic_path(path) as temporary:
        temporary.write_bytes(text.encode())


def _page(subject: Any, ages: Any, interest: float, rank_by: str, baseline: str | None) -> Page:
    """Choose the kind of page, and refuse the options that belong to another kind."""
    forecasts = named_forecasts(subject)
    if not forecasts and (ages is not None or interest != _INTEREST):
        raise MortcoreError("ages and interest apply to the report on a forecast. Leave them out.")
    if isinstance(subject, Backtest):
        return backtest_page(subject, rank_by, baseline)
    if rank_by != "e2" or baseline is not None:
        raise MortcoreError(
            "rank_by and baseline apply to a backtest, and fits are ranked by BIC. Leave them out."
        )
    if isinstance(subject, Book):
        return book_page(subject)
    if isinstance(subject, Experience | Factors):
        return experience_page(subject)
    if forecasts:
        return forecast_page(forecasts, ages, interest)
    if isinstance(subject, GroupFit):
        return group_page(subject)
    try:
        fits = named_fits([subject] if isinstance(subject, Fit) else subject)
    except MortcoreError:
        raise MortcoreError(
            f"Cannot report on this {type(subject).__name__}. Give a fit or a forecast, a dict or "
            "list of at least one of either kind, a backtest, a book or an experience."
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
