import numpy as np
import pytest

from massdist.kernels.peaks import climb, refine_peak


@pytest.mark.parametrize("top", [(6.3, 8.8), (2.0, 3.45)])
def test_climbing_and_refining_find_the_top_of_a_tilted_paraboloid(top):
    y, x = np.indices((12, 14)) - np.reshape(top, (2, 1, 1))
    values = -(2 * y**2 + x**2 + 0.8 * x * y)
    pixel = climb(values, 11, 0)
    assert pixel == np.unravel_index(values.argmax(), values.shape)
    assert refine_peak(values, *pixel) == pytest.approx(top, abs=1e-12)


def test_climbing_a_slope_stops_short_of_the_edge():
    values = np.indices((6, 7)).sum(axis=0).astype(float)
    assert climb(values, 0, 0) == (4, 5)
    assert refine_peak(values, 4, 5) == (4, 5)
