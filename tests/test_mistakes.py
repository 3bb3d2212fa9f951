"""The mistakes that a newcomer makes, each with the remedy that its message must give."""

import shlex

import pytest
from click.testing import CliRunner

import mortcore as mc
from mortcore.cli import main
from tests.surfaces import synthetic

CALLS = {
    # Arguments out of place, missing or misspelt
    "mc.LeeCarter.fit(data)": "LeeCarter().fit(data), with brackets",
    "mc.LiLee.fit({'a': data})": "LiLee().fit(group), with brackets",
    "mc.LeeCarter(data)": "LeeCarter().fit(data)",
    "mc.LeeCarter(component=2)": "did you mean components=",
    "mc.Ensemble(shock=None)": "did you mean shocks=",
    "mc.ARIMA(order=(1, 1, 0))": "ARIMA(p=..., d=..., q=...",
    "mc.Forecaster()": "needs the argument 'model'",
    "mc.Forecaster(mc.CBD()).forecast(30)": "forecast(data, horizon=30)",
    "mc.CBD().fit(data.deaths, data.exposures)": "LeeCarter().fit(data)",
    "fit.forecast()": "needs the argument 'horizon'. Write it like forecast(30",
    "fit.forecast(years=30)": "Write it like forecast(30",
    "fit.forecast(30, 'observed')": 'jump_off="observed"',
    "fit.forecast(30, jumpoff='observed')": "did you mean jump_off=",
    "fit.forecast(30, shocks='auto')": "Forecaster(model, shocks=...)",
    "mc.LeeCarter(window=20)": "Forecaster(model, window=...)",
    "fit.bootstrap(100, 1)": "bootstrap(200, seed=1)",
    "fit.save()": 'save("fit.mort")',
    "forecast.simulate(1000, 1)": "seed=1",
    "forecast.interval(alpha=0.05)": "interval(0.95)",
    "forecast.export()": 'export("q.xlsx"',
    "forecast.expectancy(65, 2030)": "years=(2025, 2050)",
    "forecast.plot(age=65)": "did you mean ages=",
    "forecast.annuity(65, 0.03)": "interest=0.03",
    "forecast.life_expectancy(65, 2030)": "year=2030",
    "mc.write_report(forecast)": 'write_report(forecast, "page.html"',
    "mc.plot_comparison(fit, fit)": "[one_fit, another]",
    "mc.load()": 'load("fit.mort")',
    "mc.backtest(data, mc.CBD(), 2010, 2)": "origins=range(1995, 2005), horizon=15",
    "mc.compare(fit, fit)": "[one_fit, another]",
    "mc.graduate(data)": "needs the argument 'exposures'",
    "mc.read_hmd('SWE', ages=(50, 89))": ".select(ages=(50, 89))",
    "mc.read_table('deaths.csv', 'exposures.csv')": 'exposures="exposures.csv"',
    "data.select(60, 70)": "select(ages=(50, 89)",
    "data.exclude(year=2005)": "did you mean years=",
    # The wrong thing
    "mc.CBD().fit(data.deaths)": "Surface(deaths, exposures)",
    "mc.CBD().fit('hmd/SWE')": "read_hmd",
    "mc.Ensemble([mc.CBD])": "with its brackets",
    "mc.backtest(data, mc.CBD, origins=2010, horizon=2)": "with its brackets",
    "mc.compare([mc.CBD(), mc.M7()])": ".fit(data)",
    "mc.write_report('page.html', forecast)": "Give the name of a file",
    "mc.write_report(data, 'page.html')": "Give a fit or a forecast",
    "mc.write_report([fit, forecast], 'page.html')": "of either kind",
    "mc.write_report(fit, 'page.html', interest=0.04)": "apply to the report on a forecast",
    "mc.write_report(fit, 'page.html', settings='HMD')": 'settings={"Source"',
    "mc.write_report([forecast, forecast], 'page.html')": "Name them in a dict",
    "fit.forecast(data.deaths)": "horizon is a DataFrame. Give a whole number",
    "forecast.plot(65)": "'rates', 'expectancy', 'improvement'",
    "forecast.plot('improvement', ages=65)": "Leave out ages=",
    # The wrong unit, or text for a switch
    "fit.forecast(2050)": "the number of years ahead",
    "forecast.interval(95)": "such as 0.95",
    "forecast.expectancy(2030)": "from 60 to",
    "mc.write_report(forecast, 'page.html', interest=3)": "Write 3% as 0.03",
    "fit.forecast(5, drift_uncertainty='no')": "True or False",
    "mc.ARIMA(drift='no')": "True or False",
    "fit.forecast(5, period_model=(1, 1, 0))": "ARIMA(p, d, q)",
    "data.select(ages=(1970, 2019))": "the data cover 60–71",
    # A step left out
    "mc.Ensemble().forecast(30)": "model.fit(data)",
    "mc.Forecaster(mc.CBD()).fit(data)": "forecast(data, 30)",
    "forecast.save('q.csv')": 'export("q.xlsx")',
    "fit.predict(30)": "fit.forecast(30)",
    "fit.annuity(65, interest=0.03)": "fit.forecast(30) first",
}
COMMANDS = {
    "forecast": "try --demo",
    "forecast . --ages 60 89": "without spaces: --ages 60-89",
    "forecast . --models lc cbd": "--models lc,cbd",
    "forecast . --model tvc order=4": "tvc:order=4",
    "forecast --demo --ages 60,89": "like 50-89",
    "forecast --demo --model lee-carter": "Did you mean lc?",
    "forecast --demo --horizon 2050": "the number of years ahead",
    "forecast --demo --out page.html": "--report in place of --out",
    "forecast --demo --report page.pdf": "End it with .html",
    "forecast --demo --interest 0.04": "Add --report",
    "forecast --demo --population steady --report p.html --interest 4": "Write 3% as 0.03",
    "forecast --demo --shocks yes": "auto, none, or years",
    "backtest --demo --level 95": "such as 0.95",
}


@pytest.fixture(scope="module")
def names():
    fit = mc.LeeCarter().fit(synthetic(1))
    return {"mc": mc, "data": fit.data, "fit": fit, "forecast": fit.forecast(3)}


@pytest.fixture(autouse=True)
def nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("call", CALLS)
def test_a_call_is_answered_with_its_remedy(call, names):
    with pytest.raises((mc.MortcoreError, AttributeError)) as raised:
        eval(call, dict(names))
    assert CALLS[call] in str(raised.value)


@pytest.mark.parametrize("line", COMMANDS)
def test_a_command_is_answered_with_its_remedy(line):
    result = CliRunner().invoke(main, shlex.split(line))
    assert result.exit_code == 2
    assert COMMANDS[line] in result.stderr


def test_a_warning_names_the_line_of_the_caller():
    data = mc.demo()["synthetic pandemic"].select(ages=(60, 89), years=(2000, 2020))
    with pytest.warns(mc.DataWarning["recent-shock"], match="leap") as caught:
        mc.Forecaster(mc.LeeCarter()).forecast(data, 5)
    assert {each.filename for each in caught} == {__file__}
