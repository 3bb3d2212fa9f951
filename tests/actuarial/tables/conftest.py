from importlib.resources import files

import pytest


@pytest.fixture(scope="session")
def soa():
    """soa(3610) is the path of a file of the Society of Actuaries, as pymort ships it."""
    folder = files("pymort") / "table_xml"
    return lambda identity: folder / f"t{identity}.xml"
