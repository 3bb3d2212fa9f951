"""Describes the public interface: names, parameters and command flags.

    python -m tests.release.interface COMMIT

records a release as COMMIT.json, which `test_interface.py` then holds every later version to.
"""

import inspect
import json
import sys
import warnings
from pathlib import Path

import click

import mortcore as mc
from mortcore.cli import main

FOLDER = Path(__file__).parent
FAMILIES = ("LeeCarter", "TVC", "HyndmanUllah", "KinkedCBD", "CohortLeeCarter", "Ensemble")


def parameters(function):
    """Each parameter as "name" or "name=default", with "*" before those that need their name."""
    try:
        signature = inspect.signature(getattr(function, "py_func", function))
    except (TypeError, ValueError):
        return []
    marks = {"KEYWORD_ONLY": "*", "VAR_POSITIONAL": "...", "VAR_KEYWORD": "**"}
    return [
        marks.get(each.kind.name, "")
        + name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for name, each in signature.parameters.items()
        if name != "self"
    ]


def members(label, owner):
    found = {}
    for name in dir(owner):
        if not name.startswith("_") and not hasattr(Warning, name):
            member = inspect.getattr_static(owner, name)
            found[f"{label}.{name}"] = parameters(member) if inspect.isfunction(member) else []
    return found


def library():
    found = {}
    for package in (mc, mc.kernels):
        for name in package.__all__:
            value, label = getattr(package, name), f"{package.__name__}.{name}"
            made_by_us = name in ("Fit", "Forecast", "Scenarios", "Bootstrap", "Backtest")
            found[label] = parameters(value) if callable(value) and not made_by_us else []
            if inspect.isclass(value):
                found |= members(label, value)
    data = next(iter(mc.demo(1).values())).select(ages=(65, 74), years=(1980, 2003))
    found |= members("mortcore.Surface", data)
    for family in FAMILIES:
        with warnings.catch_warnings(action="ignore"):
            found |= members(f"{family}().fit()", getattr(mc, family)().fit(data))
    return found


def commands():
    """Each flag with its choices."""
    context = click.Context(main)
    everything = {name: main.get_command(context, name) for name in main.list_commands(context)}
    return {
        f"mortcore {name} {flag}": list(getattr(option.type, "choices", ()))
        for name, command in {"": main, **everything}.items()
        for option in command.params
        for flag in option.opts + option.secondary_opts
    }


if __name__ == "__main__":
    parts = []
    for part in (library, commands):
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part().items())
        parts.append(f' "{part.__name__}": {{\n' + ",\n".join(lines) + "\n }")
    with (FOLDER / f"{sys.argv[1]}.json").open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
