"""The manual's programs run, on synthetic stand-ins and on real data, and its links hold."""

import re

import pytest

from tests.manual import BLOCK, PAGES, run_page

# What real downloads cause, and the manual tells of. Any other warning fails a page.
EXPECTED = ["missing-cells", "shock-years"]
pytestmark = pytest.mark.filterwarnings(
    *(f"ignore::mortcore.errors.DataWarning[{code}]" for code in EXPECTED)
)


def reads_real_data(page):
    code = "".join(block for _, block in BLOCK.findall(page.read_text(encoding="utf-8")))
    return re.search(r"hmd|ew-2014|layouts/|regions/|records/", code)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_runs_on_stand_ins(page, stand_ins, tmp_path, monkeypatch):
    run_page(page, stand_ins(page), tmp_path, monkeypatch)


@pytest.mark.parametrize("page", [*filter(reads_real_data, PAGES)], ids=lambda page: page.name)
def test_a_page_runs_on_real_data(page, data_dir, tmp_path, monkeypatch):
    run_page(page, data_dir, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_links_only_to_what_exists(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
