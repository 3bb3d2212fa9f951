"""How models, ranges and advice are written on a command line."""

import random

import pytest

import mortcore as mc
from mortcore.cli.options import parse_labels, parse_range
from mortcore.estimation.notation import parse_models, setting_names
from mortcore.estimation.registry import named_models


def test_models_with_settings():
    assert parse_models("lc2, tvc:order=4,bandwidth=5.5,kink:kinks=1901+1926:joined=false") == {
        "lc2": mc.Forecaster(mc.LeeCarter(components=2)),
        "tvc:order=4:bandwidth=5.5": mc.Forecaster(mc.TVC(order=4, bandwidth=5.5)),
        "kink:kinks=1901+1926:joined=false": mc.Forecaster(
            mc.KinkedCBD(kinks=(1901, 1926), joined=False)
        ),
    }


@pytest.mark.parametrize(
    ("text", "model", "forecasting"),
    [
        ("kink:kinks=2", mc.KinkedCBD(kinks=2), {}),
        ("kink:kinks=1901+", mc.KinkedCBD(kinks=[1901]), {}),
        ("kink:cohorts=1900-1930", mc.KinkedCBD(cohorts=(1900, 1930)), {}),
        ("kink:avoid=1900+1918-1920", mc.KinkedCBD(avoid=[1900, 1918, 1919, 1920]), {}),
        (
            "apci:year_weights=2020-2021=0+2022=0.25",
            mc.APCI(0.015, {2020: 0, 2021: 0, 2022: 0.25}),
            {},
        ),
        ("M8:pivot-age=none", mc.M8(), {}),
        ("lc:window=20:jump_off=observed", mc.LeeCarter(), {"window": 20, "jump_off": "observed"}),
        ("lc:period_model=rw", mc.LeeCarter(), {"period_model": mc.RandomWalk()}),
        (
            "m7:cohort_model=arima-2-0-1-nodrift",
            mc.M7(),
            {"cohort_model": mc.ARIMA(2, 0, 1, False)},
        ),
        ("ensemble:members=lc+cbd", mc.Ensemble([mc.LeeCarter(), mc.CBD()]), {}),
    ],
)
def test_values_of_settings(text, model, forecasting):
    assert parse_models(text) == {text: mc.Forecaster(model, **forecasting)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",", "No model is named"),
        ("lc,lc", "listed twice"),
        ("tvc:ordre=4", r"Did you mean order\?"),
        ("tvc:order", "has no value"),
        ("tvc:order=four", "In tvc:order=four"),
        ("tvc:order=3:order=4", "twice"),
    ],
)
def test_mistakes_in_models(text, message):
    with pytest.raises(mc.MortcoreError, match=message):
        parse_models(text)


def test_no_value_of_any_setting_gives_a_traceback(surface):
    values = ["0", "-1", "2", "2.5", "nan", "inf", "1e9", "x", "true", "none", "1+2", "x+y", "+"]
    rng, fitted = random.Random(1), 0
    for name, entry in named_models().items():
        for setting in setting_names(getattr(mc, entry.model_type.__name__)):
            for value in rng.sample(values, 6):
                try:
                    (forecaster,) = parse_models(f"{name}:{setting}={value}").values()
                    forecaster.model.fit_quietly(surface.select(ages=(60, 69), years=(2005, 2019)))
                    fitted += 1
                except mc.MortcoreError:
                    continue
    assert fitted > 10


@pytest.mark.parametrize(
    ("text", "ends"),
    [
        ("50-89", (50, 89)),
        ("50–89", (50, 89)),
        ("1960-", (1960, None)),
        ("-2019", (None, 2019)),
        ("65", (65, 65)),
        ("0-0", (0, 0)),
    ],
)
def test_ranges(text, ends):
    assert parse_range(text) == ends


def test_lists():
    assert parse_labels("2020-2022,1918,2021") == (1918, 2020, 2021, 2022)
