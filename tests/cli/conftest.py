import shlex

import pytest
from click.testing import CliRunner

import mortcore as mc
from mortcore.cli import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    """run("fit --demo", status=0) runs a command here, in an empty folder, at 80 columns."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def invoke(line, status=0):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def surface():
    return mc.demo(1)["synthetic steady"].select(ages=(60, 79), years=(1990, 2019))


@pytest.fixture
def rows(surface):
    """The surface as a long table."""
    table = surface.deaths.stack().to_frame("deaths")
    return table.assign(exposures=surface.exposures.stack()).reset_index()


@pytest.fixture
def files(run, rows):
    """good.csv, and bad.csv with a negative count, in the folder where commands run."""
    rows.to_csv("good.csv", index=False)
    rows.loc[7, "deaths"] = -3
    rows.to_csv("bad.csv", index=False)
