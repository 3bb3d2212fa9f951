"""Describes the public interface: names, parameters and command flags.

    python -m tests.release.interface COMMIT

records a release as COMMIT.json, and the programs of its manual in the folder COMMIT.
`test_interface.py` and `test_programs.py` then hold every later version to them.
"""

import inspect
import json
import runpy
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import click
import pandas as pd

import mortcore as mc
from mortcore.cli import main
from tests.manual import BLOCK, PAGES, ROOT

FOLDER = Path(__file__).parent
FAMILIES = (
    *("LeeCarter", "TVC", "HyndmanUllah", "KinkedCBD", "CohortLeeCarter", "Ensemble"),
    *("ClassicLeeCarter", "PSpline", "WhittakerHenderson", "APCI", "MPStyle"),
)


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


def members(label, owner, hidden=lambda owner: ()):
    found, left_out = {}, hidden(owner if inspect.isclass(owner) else type(owner))
    for name in dir(owner):
        if not name.startswith("_") and not hasattr(Warning, name) and name not in left_out:
            member = inspect.getattr_static(owner, name)
            found[f"{label}.{name}"] = parameters(member) if inspect.isfunction(member) else []
    return found


def results():
    """One of each thing that users are handed, since an instance has more than its class."""
    group = {
        name: each.select(ages=(65, 84), years=(1980, 2003)) for name, each in mc.demo(2).items()
    }
    data = next(iter(group.values()))
    fit, group_fit = mc.LeeCarter().fit(data), mc.LiLee().fit(group)
    forecast = fit.forecast(5)
    scheme = pd.DataFrame({"sex": ["M"], "age": [70], "amount": [1]})
    return {
        "mortcore.Surface": data,
        **{f"{family}().fit()": getattr(mc, family)().fit(data) for family in FAMILIES},
        "LiLee().fit()": group_fit,
        "LiLee().fit().forecast()": group_fit.forecast(5),
        "PooledEnsemble().fit()[name]": mc.PooledEnsemble().fit(group)[data.name],
        "forecast()": forecast,
        "forecast().simulate()": forecast.simulate(2, seed=1),
        "bootstrap()": fit.bootstrap(2, seed=1),
        "next_year()": fit.next_year(2, seed=1),
        "backtest()": mc.backtest(group, [mc.LeeCarter()], origins=[2000], horizon=2, workers=1),
        "value_book()": mc.value_book(scheme, forecast, 2004, interest=0.03),
        "actual_vs_expected()": mc.actual_vs_expected(data, forecast),
        "graduate()": mc.graduate(data.deaths[2000], data.exposures[2000]),
        "likelihood_ratio_test()": mc.likelihood_ratio_test(
            fit, mc.LeeCarter(components=2).fit(data)
        ),
    }


@cache
def library(hidden=lambda owner: ()):
    """Every name with its parameters, but for the members of each class that are `hidden`."""
    found = {}
    for package in (mc, mc.kernels, mc.extend):
        for name in package.__all__:
            value, label = getattr(package, name), f"{package.__name__}.{name}"
            is_ours = inspect.isclass(value) and value.__module__.startswith("mortcore")
            is_a_result = package is mc and is_ours and "Made by" in value.__doc__
            found[label] = parameters(value) if callable(value) and not is_a_result else []
            if is_ours:
                found |= members(label, value, hidden)
    with warnings.catch_warnings(action="ignore"):
        for label, result in results().items():
            found |= members(label, result, hidden)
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


def record(commit):
    """Write the interface, less what the reference calls internal, and the manual's programs."""
    manual = runpy.run_path(ROOT / "docs/conf.py")
    internal = partial(manual["_named_in"], manual["INTERNAL"])
    parts = []
    for name, part in {"library": library(internal), "commands": commands()}.items():
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        parts.append(f' "{name}": {{\n' + ",\n".join(lines) + "\n }")
    with (FOLDER / f"{commit}.json").open("x") as file:
        file.write("{\n" + ",\n".join(parts) + "\n}\n")
    (FOLDER / commit).mkdir()
    for page in PAGES:
        if blocks := [found[0] for found in BLOCK.finditer(page.read_text(encoding="utf-8"))]:
            (FOLDER / commit / f"{page.stem}.txt").write_text("\n".join(blocks) + "\n", "utf-8")


if __name__ == "__main__":
    record(sys.argv[1])
