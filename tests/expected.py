"""Marks the warnings that a test expects by the way, each by its code."""

import pytest

from mortcore._notes import _KINDS
from mortcore.errors import DataWarning


def ignoring(*codes):
    names = (_KINDS.get(code, DataWarning)[code].__name__ for code in codes)
    return pytest.mark.filterwarnings(*(f"ignore::mortcore.errors.{name}" for name in names))
