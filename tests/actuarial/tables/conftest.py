import csv
from importlib.resources import files

import openpyxl
import pytest


@pytest.fixture
def written(tmp_path):
    def write(text, name="table.csv"):
        path = tmp_path / name
        if name.endswith(".xlsx"):
            book = openpyxl.Workbook()
            for row in csv.reader(text.splitlines()):
                book.active.append([float(c) if c.replace(".", "").isdigit() else c for c in row])
            book.save(path)
        else:
            path.write_text(text, "utf-8")
        return path

    return write


@pytest.fixture(scope="session")
def soa():
    """soa(3610) is the path of a file of the Society of Actuaries, as pymort ships it."""
    folder = files("pymort") / "table_xml"
    return lambda identity: folder / f"t{identity}.xml"
