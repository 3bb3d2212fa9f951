import os
from functools import cache
from pathlib import Path

import pytest

import mortcore as mc
from tests.stand_ins import write_stand_ins


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real data. With MORTCORE_REQUIRE_DATA set, its absence is a failure."""
    folder = os.environ.get("MORTCORE_DATA")
    if folder and Path(folder, "hmd").is_dir():
        return Path(folder).resolve()
    reason = "needs real data: set MORTCORE_DATA (see CONTRIBUTING.md)"
    if os.environ.get("MORTCORE_REQUIRE_DATA"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def hmd(data_dir):
    """hmd("SWE", "male") reads a population once for the whole run."""

    @cache
    def read(code, sex, by="year", folder="hmd"):
        return mc.read_hmd(data_dir / folder / code, sex=sex, by=by)

    return read


@pytest.fixture(scope="session")
def england_wales(data_dir):
    """England & Wales males, 0-100, 1961-2011, as HMD gave them in November 2014."""
    folder = data_dir / "ew-2014"
    return mc.read_table(folder / "deaths.csv", exposures=folder / "exposures.csv")


@pytest.fixture(scope="session")
def stand_ins(tmp_path_factory):
    """stand_ins(page) gives a folder with synthetic files in place of the data that it reads."""
    folder = tmp_path_factory.mktemp("stand-ins")

    def for_page(page):
        write_stand_ins(folder, page.read_text(encoding="utf-8"))
        return folder

    return for_page
