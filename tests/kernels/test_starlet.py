import numpy as np
import pytest

from massdist.inference.priors.differentiable import band_responses
from massdist.kernels import starlet

# The last two make the widest filter's half-width as large as the map.
GRIDS = [((20, 24), 3), ((17, 9), 2), ((8, 11), 3), ((2, 2), 1)]


def blur(image, step):
    for axis in (0, 1):
        taps = zip((1, 4, 6, 4, 1), range(-2, 3), strict=True)
        image = sum(tap * np.roll(image, shift * step, axis) for tap, shift in taps) / 16
    return image


def transform(image, levels):
    bands = []
    for level in range(levels):
        coarse = blur(image, 2**level)
        bands.append(image - coarse)
        image = coarse
    return np.array([*bands, image])


@pytest.mark.parametrize(("shape", "levels"), GRIDS)
@pytest.mark.parametrize(("real", "error"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("kept", [0.0, 0.3])
def test_penalty_and_slopes_match_a_literal_starlet(shape, levels, real, error, kept):
    rng = np.random.default_rng(0)
    image = rng.normal(size=shape).astype(real)
    curvature, corner = rng.uniform(0.5, 2, levels + 1), rng.uniform(0.01, 0.1, levels + 1)
    smooth, slopes = np.empty((2, *shape), real), np.empty((levels + 1, *shape), real)

    value = starlet.penalise_bands(image, curvature, corner, smooth, slopes, kept)

    bands, weight = transform(image.astype(float), levels), curvature[:, None, None]
    beyond = np.maximum(bands - corner[:, None, None], 0)
    assert beyond.any()
    assert value == pytest.approx(np.sum(weight * (bands**2 - (1 - kept) * beyond**2)) / 2, error)
    np.testing.assert_allclose(slopes, weight * (bands - (1 - kept) * beyond), rtol=0, atol=error)


@pytest.mark.parametrize(("shape", "levels"), GRIDS)
def test_gradient_is_the_transpose_of_the_dense_transform(shape, levels):
    rng = np.random.default_rng(1)
    slopes, start = rng.normal(size=(levels + 1, *shape)), rng.normal(size=shape)
    transposed = [transform(unit.reshape(shape), levels).ravel() for unit in np.eye(start.size)]
    expected = start + (transposed @ slopes.ravel()).reshape(shape)

    starlet.add_band_gradient(slopes, start)

    np.testing.assert_allclose(start, expected, rtol=0, atol=1e-12)


def test_band_responses_are_those_of_the_transform():
    image = np.random.default_rng(2).normal(size=(18, 21))
    responses = band_responses(np.fft.fftfreq(18)[:, None], np.fft.fftfreq(21), 3)
    bands = np.fft.ifft2(np.fft.fft2(image) * responses).real
    np.testing.assert_allclose(bands, transform(image, 3), rtol=0, atol=1e-12)
