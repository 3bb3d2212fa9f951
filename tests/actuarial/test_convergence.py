import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline

from mortcore.actuarial.convergence import converge


@pytest.mark.parametrize("slope", [0, -0.002])
def test_the_path_is_the_hermite_cubic_and_then_the_target(slope):
    elapsed = np.arange(30)
    cubic = CubicHermiteSpline([0, 20], [-0.01, 0.015], [slope, 0])
    expected = cubic(np.minimum(elapsed, 20))
    np.testing.assert_allclose(converge(-0.01, 0.015, elapsed, 20, slope), expected, atol=1e-16)


def test_a_period_of_zero_gives_the_target_at_once():
    assert converge([0.03, 0.03], 0.01, 0, [0, 5]) == pytest.approx([0.01, 0.03])
