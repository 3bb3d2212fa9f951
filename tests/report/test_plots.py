"""What the generic plots draw, read back from their artists."""

import io
import pickle
import runpy
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Event

import matplotlib as mpl
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

import mortcore as mc
from mortcore.report import generic_plots, plots, style
from tests.surfaces import synthetic, with_deaths


@pytest.fixture(scope="module")
def data():
    """Ages 60-71 and years 2000-2015, without 2005 and 2015, and with no deaths at 60 in 2002."""
    surface = synthetic(1)
    deaths = surface.deaths
    deaths.loc[60, 2002] = 0
    return with_deaths(surface, deaths).exclude(years=[2005, 2015])


@pytest.fixture(scope="module")
def fit(data):
    return mc.LeeCarter().fit(data)


def shaded(span):
    """The ends of a span, which is a polygon before matplotlib 3.9 and a rectangle from then."""
    across = span.get_patch_transform().transform(span.get_path().vertices)[:, 0]
    return across.min(), across.max()


def lines(axes):
    return {line.get_label(): line for line in axes.lines}


def key(figure):
    return [text.get_text() for legend in figure.legends for text in legend.texts]


def coloured(axes, layer=0):
    return axes.collections[layer].get_array().filled(np.nan)


def test_a_surface_tells_rates_from_no_deaths_from_no_weight(data):
    figure = data.plot()
    heat, curves = figure.axes[:2]
    assert_array_equal(coloured(heat), data.rates.where((data.weights > 0) & (data.deaths > 0)))
    assert np.argwhere(~np.isnan(coloured(heat, 1))).tolist() == [[0, 2]]
    assert heat.patches[0].get_hatch()
    assert key(figure) == ["no weight", "no deaths"]
    assert list(lines(curves)) == ["2000", "2004", "2010", "2014"]
    assert_array_equal(lines(curves)["2014"].get_ydata(), data.rates[2014])


def test_a_cohort_surface_has_birth_years_across(data):
    cohorts = data.rearrange("cohort")
    heat = cohorts.plot().axes[0]
    assert heat.get_xlabel() == "Birth year"
    assert heat.get_xlim() == (1928.5, 1955.5)
    assert_array_equal(np.isnan(coloured(heat)), ~((cohorts.weights > 0) & (cohorts.deaths > 0)))


def test_a_surface_without_deaths_is_refused(data):
    with pytest.raises(mc.MortcoreError, match="No cell with weight has deaths"):
        with_deaths(data, 0 * data.deaths).plot()


def test_bands_keep_their_widths():
    cells, ages = synthetic(2, n_ages=4).cells, [0, 1, 5, 10]
    data = mc.Surface(
        *cells[:2], ages=ages, years=range(2000, 2016), age_widths=[1, 4, 5, 5], open_ended=True
    )
    heat, curves = data.plot().axes[:2]
    assert heat.collections[0].get_coordinates()[:, 0, 1].tolist() == [-0.5, 0.5, 4.5, 9.5, 14.5]
    assert curves.lines[0].get_xdata().tolist() == [0, 2.5, 7, 12]
    legend = mc.LeeCarter().fit(data).forecast(2).plot(ages=[0, 7, 10]).axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["10+", "5–9", "0"]


def test_every_parameter_gets_a_panel_with_gaps_left_open(data):
    fit = mc.APC().fit(data.exclude(years=[2007]))
    grid = fit.plot().axes
    assert [axes.get_xlabel() for axes in grid] == ["Age", "Year", "Birth year"]
    for axes, series in zip(grid, fit.params.values(), strict=True):
        assert_array_equal(axes.lines[0].get_xydata(), series.reset_index())
    period = grid[1].lines[0]
    assert np.isnan(period.get_ydata()[5])
    assert period.get_xdata()[period.get_markevery()].tolist() == [2006]  # no line reaches it


def test_a_table_of_parameters_gets_a_line_for_each_column():
    fit = mc.KinkedCBD(kinks=1).fit(synthetic(3))
    slopes = generic_plots.plot_parameters(fit).axes[1]
    assert list(lines(slopes)) == list(fit.params["slope"])
    assert_array_equal([line.get_ydata() for line in slopes.lines], fit.params["slope"].T)


def test_fitted_rates_run_through_the_observed(data, fit):
    by_time, by_age = fit.plot("rates").axes
    assert_array_equal(lines(by_time)["65"].get_ydata(), fit.rates.loc[65])
    assert_array_equal(lines(by_age)["2014"].get_ydata(), fit.rates[2014])
    assert_array_equal(lines(by_age)["observed"].get_ydata(), data.rates[2014])


def test_residuals_are_centred_on_zero_and_blank_without_weight(data, fit):
    axes = fit.plot("residuals").axes[0]
    assert_array_equal(coloured(axes), fit.residuals())
    assert_array_equal(np.isnan(coloured(axes)), data.weights == 0)
    low, high = axes.collections[0].get_clim()
    assert 3 <= -low == high < fit.residuals().abs().max(axis=None)


@pytest.mark.parametrize("options", [{}, {"jump_off": "observed", "drift_uncertainty": False}])
def test_a_fan_is_the_forecast_and_its_intervals(data, fit, options):
    forecast = fit.forecast(5, **options)
    figure = forecast.plot(ages=[60])
    axes, drawn = figure.axes[0], lines(figure.axes[0])
    assert_array_equal(drawn["60"].get_xydata(), forecast.rates.loc[60].reset_index())
    for band, level in zip(axes.collections, (0.95, 0.8, 0.5), strict=True):
        years, rates = band.get_paths()[0].vertices.T
        edges = [np.unique(rates[years == year]) for year in forecast.years]
        assert_allclose(np.transpose(edges), [each.loc[60] for each in forecast.interval(level)])
    used = data.rates.loc[60].drop([2002, 2005, 2015])
    assert_array_equal(drawn["observed"].get_xydata(), used.reset_index())
    assert drawn["no weight"].get_xdata().tolist() == [2005, 2015]
    assert drawn["no deaths"].get_xdata().tolist() == [2002]
    assert key(figure)[-3:] == ["50%", "80%", "95%"]


def test_a_fan_of_one_year_has_width(fit):
    years = fit.forecast(1).plot(ages=65).axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert (years.min(), years.max()) == (2015.6, 2016.4)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[implausible-forecast]")
def test_default_ages_avoid_those_without_deaths(data):
    deaths = data.deaths
    deaths.loc[69:, 2003:] = 0
    legend = mc.CBD().fit(with_deaths(data, deaths)).forecast(2).plot().axes[0].get_legend()
    assert [text.get_text() for text in legend.texts] == ["68", "65", "63", "60"]


@pytest.mark.parametrize("ages", [[59], [72], [65.5], "65", []])
def test_ages_outside_the_data_are_refused(fit, ages):
    with pytest.raises(mc.MortcoreError, match=r"from 60 to 71|ages is empty"):
        fit.forecast(2).plot(ages=ages)


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[incomparable-fits]")
def test_a_comparison_measures_from_the_best_of_each_group(data, fit):
    fits = {"lc": fit, "cbd": mc.CBD().fit(data), "fewer": mc.CBD().fit(data.clip_cohorts(2))}
    gaps, errors = plots.plot_comparison(fits).axes
    names = [label.get_text().split()[0] for label in gaps.get_yticklabels()]
    best = min(fit.bic, fits["cbd"].bic)
    expected = {"lc": fit.bic - best, "cbd": fits["cbd"].bic - best, "fewer": 0}
    assert_allclose([bar.get_width() for bar in gaps.patches], [expected[name] for name in names])
    assert [bar.get_width() for bar in errors.patches] == [fits[name].errors().e2 for name in names]


@pytest.mark.parametrize("model", [mc.LeeCarter(), mc.KinkedCBD(kinks=1)])
def test_a_fit_that_did_not_converge_says_so(model):
    fit = model.fit(synthetic())
    forecast = fit.forecast(2)
    assert "CONVERGED" not in fit.plot().get_suptitle()
    fit.converged = False
    assert all("NOT CONVERGED" in each.plot().get_suptitle() for each in (fit, forecast))


def test_a_wild_estimate_does_not_set_the_scale(data):
    fit = mc.LeeCarter().fit(data)
    fit.rate_array = np.vstack([fit.rate_array[:-1], np.full(16, 1e6)])
    assert fit.plot("rates").axes[1].get_ylim()[1] == 10 * data.rates.max(axis=None)


@pytest.mark.parametrize(
    ("model", "last"),
    [
        (mc.CBD(), "residuals"),
        (mc.TVC(), "order"),
        (mc.HyndmanUllah(order=2), "smoothing"),
        (mc.KinkedCBD(kinks=1), "profiles"),
        (mc.CohortLeeCarter(), "cohorts"),
        (mc.Ensemble([mc.CBD(), mc.LeeCarter()]), "uncertainty"),
    ],
)
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[rearranged]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[flagged-cohorts]")
def test_an_unknown_kind_is_refused_with_the_kinds_of_that_fit(model, last):
    with pytest.raises(mc.MortcoreError, match=f"'fan'. Choose from 'parameters', .*'{last}'"):
        model.fit(synthetic(3, n_years=25)).plot("fan")


def test_a_backtest_has_its_own_kinds():
    result = mc.backtest(synthetic(1), mc.CBD(), origins=2011, horizon=3, workers=1)
    drawn = result.plot("coverage").axes[0].lines[0].get_ydata()
    assert_array_equal(drawn, result.by_horizon()["coverage"])
    with pytest.raises(mc.MortcoreError, match="'horizon', 'age', 'coverage'"):
        result.plot("rates")


def test_a_figure_shows_in_a_notebook_and_ignores_tex(data):
    named = mc.Surface(data.deaths, data.exposures, name=r"$\input{x}^$ " + "long " * 99)
    with mpl.rc_context({"text.usetex": True, "font.size": 30}):
        figure = mc.CBD().fit(named).plot("residuals")
        assert mpl.rcParams["font.size"] == 30
    title = figure.texts[0]
    assert not title.get_usetex()
    assert Image.open(io.BytesIO(figure._repr_png_())).size == (825, 495)
    assert title.get_window_extent().x1 < 825
    assert pickle.loads(pickle.dumps(figure)).get_suptitle() == figure.get_suptitle()


def test_plotting_from_threads_leaves_the_settings_alone(data):
    """The first drawing waits for the second to begin, and would then end before it."""
    before, second_began, first_ended = dict(mpl.rcParams), Event(), Event()

    @style.styled
    def second():
        second_began.set()
        first_ended.wait(5)
        return data.plot()

    @style.styled
    def first():
        later = pool.submit(second)
        second_began.wait(0.2)
        mpl.rcParams["lines.markersize"] = 11  # as the user's own thread may, meanwhile
        return later

    with mpl.rc_context(), ThreadPoolExecutor(1) as pool:
        later = first()
        first_ended.set()
        assert later.result().axes[0].title.get_fontsize() == 10
        assert dict(mpl.rcParams) == before | {"lines.markersize": 11}


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_life_expectancy_is_drawn_as_it_is_tabled(data, fit):
    forecast = fit.forecast(3)
    figure = forecast.plot("expectancy", ages=62)
    table = forecast.expectancy(62, years=(2000, 2018))
    for axes, kind in zip(figure.axes, ("period", "cohort"), strict=True):
        assert_allclose(axes.lines[0].get_xydata(), table[["year", kind]])
        years, values = axes.collections[0].get_paths()[0].vertices.T
        limits = table[[f"{kind}_lower", f"{kind}_upper"]].iloc[-1]
        assert_allclose(np.unique(values[years == 2018]), limits)
    closed = forecast.life_table(year=2004)["m"]
    closed.loc[:71] = data.rates[2004]
    dots = dict(lines(figure.axes[0])["observed"].get_xydata())
    assert dots[2004] == pytest.approx(mc.life_table(closed, open_ended=True)["e"][62])
    assert lines(figure.axes[0])["no weight"].get_xdata().tolist() == [2005, 2015]
    assert [shaded(span)[0] + 0.5 for span in figure.axes[0].patches] == [2005, 2015]


def test_the_heat_map_finds_planted_improvements_and_goes_on_with_the_forecast():
    ages, years = np.arange(60, 80), np.arange(1980, 2020)
    falls = np.where(years <= 2000, 0.01, 0.03)
    q = 0.01 * np.exp(0.1 * (ages[:, None] - 60)) * np.cumprod(1 - falls)
    lives = np.full(q.shape, 1e6)
    data = mc.Surface(-lives * np.log1p(-q), lives, ages=ages, years=years).exclude(years=[1990])
    forecast = mc.LeeCarter().fit(data).forecast(4)
    drawn = coloured(forecast.plot("improvement").axes[0])
    clear = (abs(years - 2000) > 5) & (years != 1990)
    assert_allclose(drawn[:, :40][:, clear], np.tile(falls[clear], (20, 1)), atol=5e-4)
    assert np.isnan(drawn[:, 10]).all()
    assert_allclose(drawn[:, 41:], 1 - forecast.q.to_numpy()[:, 1:] / forecast.q.to_numpy()[:, :-1])


@pytest.mark.parametrize("kind", ["rates", "expectancy"])
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[doubtful-closure]")
def test_a_single_path_has_no_fan(kind):
    figure = mc.APCI().fit(synthetic(1)).forecast(3).plot(kind)
    assert not figure.axes[0].collections
    assert "95%" not in key(figure)


def test_on_a_phone_the_panels_are_stacked_and_nothing_is_cut_off(fit):
    for draw in (lambda: fit.plot("residuals"), lambda: fit.plot("rates")):
        figure = style.for_a_phone(draw)
        figure.draw_without_rendering()
        box, title = figure.get_tightbbox(), figure.axes[0]._left_title.get_window_extent()
        assert 0 <= box.x0 < box.x1 <= figure.get_figwidth() < 4
        assert title.x1 <= figure.bbox.x1
    assert figure.axes[0].get_position().y0 > figure.axes[1].get_position().y1
    assert fit.plot("rates").get_figwidth() > 9


def test_pyplot_learns_of_a_figure_only_when_it_is_shown(fit, monkeypatch):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    before, figure = pyplot.get_fignums(), fit.plot()
    assert pyplot.get_fignums() == before
    figure.show()
    figure.show()
    assert shown == [figure, figure]
    pyplot.close(figure)
    assert pyplot.get_fignums() == before


@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[shock-years]")
def test_the_example_draws_the_readme_picture(data_dir, tmp_path, monkeypatch):
    root, picture = Path(__file__).parents[2], tmp_path / "fan.png"
    monkeypatch.setattr(sys, "argv", ["fan_chart.py", str(picture)])
    runpy.run_path(str(root / "python/examples/fan_chart.py"), run_name="__main__")
    with Image.open(picture) as drawn, Image.open(root / "docs/forecast.png") as shown:
        assert drawn.size == shown.size
    assert 20_000 < picture.stat().st_size < 80_000


def test_the_years_that_an_ensemble_sets_aside_are_marked_as_such():
    data = mc.demo()["synthetic pandemic"].select(ages=(70, 79), years=(2000, 2021))
    fit = mc.Ensemble([mc.CBD()], shocks=[2020]).fit(data)
    (shade,) = fit.plot("rates").axes[0].patches
    assert shaded(shade) == (2019.5, 2020.5)
    residuals = fit.plot("residuals").axes[0].collections[0].get_array()
    assert data.years[residuals.mask.any(axis=0)].tolist() == [2020]
