import numpy as np
import pytest
from scipy.ndimage import label

from massdist.inference import fourier
from massdist.inference.filters.bootstrap import summit
from massdist.kernels.peaks import mark_peaks
from massdist.kernels.relief import saddles, summits


@pytest.mark.parametrize("seed", range(5))
def test_a_saddle_is_the_level_at_which_a_peak_first_joins_a_higher_one(seed):
    values = fourier.smooth(np.random.default_rng(seed).standard_normal((18, 23)), 0.8)
    peaks, descending = mark_peaks(values, np.ones(values.shape, bool)), np.argsort(-values, None)
    saddle, higher = saddles(values, descending, peaks)
    for peak in np.flatnonzero(peaks):
        expected = 0, -1
        for level in values.flat[descending][values.flat[descending] <= values.flat[peak]]:
            islands = label(values >= level, np.ones((3, 3)))[0]
            top = np.where(peaks & (islands == islands.flat[peak]), values, -np.inf).argmax()
            if top != peak:
                expected = level, top
                break
        assert (saddle[peak], higher[peak]) == expected


def test_many_summits_are_each_one_alone():
    rng = np.random.default_rng(0)
    values, pixels = (
        fourier.smooth(rng.standard_normal((30, 40)), 2),
        rng.integers(30, size=(20, 2)),
    )
    assert summits(values, pixels)[:, :2].tolist() == [list(summit(values, p)) for p in pixels]
