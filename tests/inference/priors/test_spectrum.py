import numpy as np
import pytest

import massdist as md
from massdist.inference.priors.spectrum import PowerSpectrum, effective_noise, estimate_spectrum
from massdist.inference.shear import Likelihood

SHAPE = (160, 191)


def power(frequency):
    return 20 * (frequency / 0.03) ** -1.5


def gaussian_field(seed):
    frequency = np.hypot(np.fft.fftfreq(SHAPE[0])[:, None], np.fft.fftfreq(SHAPE[1]))
    frequency[0, 0] = np.inf
    white = np.fft.fft2(np.random.default_rng(seed).normal(size=SHAPE))
    return np.fft.ifft2(white * np.sqrt(power(frequency))).real


def survey(name):
    rng = np.random.default_rng(9)
    galaxies = rng.poisson(1.0, SHAPE)
    return {
        "white": {"sigma": 1.0},
        "padded": {"sigma": 1.0, "mask": np.pad(np.ones(np.subtract(SHAPE, 50), bool), 25)},
        "random galaxies": {"sigma": np.maximum(galaxies, 1) ** -0.5, "mask": galaxies > 0},
        "uneven": {"sigma": np.linspace(0.5, 2, SHAPE[1]) * np.ones(SHAPE)},
    }[name]


@pytest.mark.parametrize("name", ["white", "padded", "random galaxies", "uneven"])
def test_a_known_spectrum_is_recovered(name):
    frequency, found = np.array([0.02, 0.05, 0.1]), []
    for seed in range(16):
        shear = md.mock_shear(gaussian_field(seed), seed=100 + seed, **survey(name))
        found.append(estimate_spectrum(Likelihood(shear)).at(frequency))
    np.testing.assert_allclose(np.mean(found, axis=0), power(frequency), rtol=0.25)


def test_noise_alone_gives_far_less_power_than_the_noise():
    shear = md.mock_shear(np.zeros(SHAPE), sigma=2.0)
    assert estimate_spectrum(Likelihood(shear)).at(np.array([0.03, 0.1, 0.3])).max() < 0.1 * 2.0**2


def test_the_estimate_scales_with_the_units():
    shear = md.mock_shear(gaussian_field(0), seed=1, **survey("uneven"))
    scaled = md.Shear(1e-4 * shear.gamma, 1e-4 * shear.sigma)
    first, second = (estimate_spectrum(Likelihood(data)).power for data in (shear, scaled))
    np.testing.assert_allclose(second, 1e-8 * first, rtol=1e-6)


@pytest.mark.parametrize("name", ["white", "padded", "random galaxies"])
def test_effective_noise_counts_empty_pixels_but_not_padding(name):
    shear = md.mock_shear(np.zeros(SHAPE), **survey(name))  # one galaxy a pixel, in each
    assert effective_noise(Likelihood(shear)) == pytest.approx(1, rel=0.1)


def test_tables_are_power_laws_inside_and_flat_outside():
    spectrum = PowerSpectrum(np.array([0.01, 0.25]), np.array([100.0, 4.0]))
    np.testing.assert_allclose(spectrum.at(np.array([0, 0.05, 0.5])), [100, 20, 4])
    assert spectrum.on_grid((20, 40))[1, 0] == pytest.approx(20)
    assert spectrum.on_grid((20, 40))[0, 1] == pytest.approx(40)


@pytest.mark.parametrize(
    ("frequency", "values"),
    [([0, 0.1], [1, 1]), ([0.2, 0.1], [1, 1]), ([0.1, 0.2], [1, 0]), ([0.1], [np.nan]), ([], [])],
)
def test_unusable_tables_are_refused(frequency, values):
    with pytest.raises(md.InputError, match="power spectrum"):
        PowerSpectrum(np.array(frequency), np.array(values))
