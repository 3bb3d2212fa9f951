"""Every public callable documents its parameters and its result, and its examples run."""

import doctest
import inspect
import runpy
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpydoc.validate import validate

import mortcore as mc
from tests.manual import ROOT

REFERENCE = runpy.run_path(ROOT / "docs/conf.py")
# A docstring exists and has only known sections. Its parameters are those of the signature, in
# order, each with a type and a description. So is its result, whether returned or yielded.
CHECKS = {"GL06", "GL08", "PR01", "PR02", "PR03", "PR04", "PR07", "RT01", "RT03", "YD01"}


def public_callables():
    """What the reference lists, by its full name."""
    found = {}
    for module in REFERENCE["_MODULES"]:
        for name in import_module(module).__all__:
            thing = getattr(import_module(module), name)
            if not callable(thing) or not getattr(thing, "__module__", "").startswith("mortcore"):
                continue
            found[f"{module}.{name}"] = thing
            for member in REFERENCE["_members"](module, thing) if inspect.isclass(thing) else ():
                if inspect.isroutine(method := getattr(thing, member, None)) and callable(method):
                    found[f"{module}.{name}.{member}"] = method
    return found


PUBLIC = public_callables()
WITH_EXAMPLES = [name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")]


def faults(name, thing):
    checks = CHECKS
    if inspect.isclass(thing) and not REFERENCE["_arguments"](thing):
        checks = CHECKS - {"PR01"}  # Users never call the class of a result.
    return [text for code, text in validate(name)["errors"] if code in checks]


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_and_result_are_documented(name):
    assert faults(name, PUBLIC[name]) == []


def test_a_parameter_or_a_result_that_is_left_out_is_found(monkeypatch):
    def terse(age):
        """Say nothing of the age or of the result."""
        return age

    monkeypatch.setattr(mc, "terse", terse, raising=False)
    assert len(faults("mortcore.terse", terse)) == 2


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"mc": mc, "np": np, "pd": pd}
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples).failed == 0
