import json

import pytest

USE = "--demo --population pandemic --ages 50-89 --years 2000-2020"


@pytest.mark.parametrize(
    ("flags", "said", "warned"),
    [
        ("-m lc", False, True),
        ("-m lc --shocks auto", True, False),
        ("-m lc:shocks=2020", False, False),
        ("-m ensemble", True, False),
        ("-m ensemble --shocks none", False, True),
    ],
)
def test_a_shock_is_set_aside_or_warned_of(run, flags, said, warned):
    errors = run(f"forecast {USE} {flags}").stderr
    assert ("give --shocks none" in errors, "add --shocks auto" in errors) == (said, warned)


def test_a_backtest_takes_the_flag(run):
    line = "backtest --demo --population pandemic -m lc --origins 2020 --horizon 3 --format json"
    kept, aside = (json.loads(run(f"{line} {flag}").stdout) for flag in ("", "--shocks auto"))
    assert aside["table"][0]["e2"] < kept["table"][0]["e2"] / 2


@pytest.mark.parametrize("command", ["fit", "forecast"])
def test_the_ensemble_is_recommended_only_when_no_model_is_named(run, command):
    assert "--model ensemble forecasts better" in run(f"{command} {USE}").stderr
    assert "forecasts better" not in run(f"{command} {USE} -m lc").stderr
