"""The smoothing models' plots show the fit's own numbers."""

import io

import numpy as np
import pytest

import mortcore as mc
from mortcore.report.smoothing_plots import HU_PLOTS, TVC_PLOTS
from tests.models.panels import noisy


@pytest.mark.parametrize("model", [mc.TVC(), mc.TVC(1, 30, 7)], ids=["automatic", "given"])
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[missing-cells]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[curve-beyond-data]")
@pytest.mark.filterwarnings("ignore::mortcore.errors.DataWarning[deaths-misfit]")
def test_tvc_plots(model):
    fit = model.fit(noisy("masked"))
    expected = {
        "parameters": (0, fit.params["k1"]),
        "slopes": (0, fit.params["slope1"]),
        "bandwidth": (0, 100 * np.sqrt(fit.bandwidth_curve)),
        "order": (1, 100 * np.sqrt(fit.order_curve.loc[fit.model.order])),
    }
    for kind, draw in TVC_PLOTS.items():
        figure, (panel, values) = draw(fit), expected[kind]
        np.testing.assert_allclose(figure.axes[panel].lines[0].get_ydata(), values)
        figure.savefig(io.BytesIO(), format="raw", dpi=30)


def test_hyndman_ullah_plots():
    fit = mc.HyndmanUllah(1).fit(noisy("gaps"))
    expected = {"parameters": fit.params["a"], "smoothing": fit.smoothed_rates[1980]}
    for kind, draw in HU_PLOTS.items():
        figure = draw(fit)
        np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), expected[kind])
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
