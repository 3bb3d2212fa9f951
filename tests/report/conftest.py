import pytest

from mortcore.report import backtest_page, fit_page, forecast_page, track_record
from mortcore.report.blocks import Text
from mortcore.report.html import write_report
from tests.report.pages import Page


@pytest.fixture
def written(tmp_path):
    def write(subject, **options):
        write_report(subject, tmp_path / "page.html", **options)
        return Page(tmp_path / "page.html")

    return write


@pytest.fixture
def undrawn(monkeypatch):
    """Lists the subjects of pictures instead of drawing them, which takes most of the time."""
    subjects = []
    for module in (fit_page, backtest_page, forecast_page, track_record):
        monkeypatch.setattr(
            module, "picture", lambda _, subject, **__: subjects.append(subject) or Text("")
        )
    return subjects
