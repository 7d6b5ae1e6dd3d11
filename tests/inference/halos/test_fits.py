"""The halo model, its noise and its posterior, against slow versions of each."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.special import jv
from scipy.stats import norm

import massdist as md
from massdist.inference.halos import lenses, noise, stack
from massdist.inference.halos.cells import Focus, sum_in_cells
from massdist.inference.halos.lenses import HaloCandidate, aperture_of
from massdist.inference.halos.neighbours import fit_group, searched_sigma
from massdist.inference.halos.posterior import ROOT
from massdist.inference.halos.sources import SourceGalaxies, SourceSamples
from massdist.inference.halos.table import profile_table
from massdist.inference.halos.weigh import weigh_halo
from massdist.kernels.nfw import add_halo_fields
from massdist.physics import nfw
from tests.literal import halos as literal

UNIVERSE = md.Cosmology()


def lensed(halos, *, seed=0, density=20, sigma=0.26, z=None):
    """`halos` have x + iy, mass, concentration and redshift."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(-12, 12, (2, 576 * density))
    source_z = np.ones(x.size) if z is None else z(rng, x.size)
    fields = [literal.lensing(x + 1j * y - at, *rest, source_z) for at, *rest in halos]
    kappa, gamma = map(sum, zip(*fields, strict=True)) if halos else (0, 0 * x)
    reduced = gamma / (1 - kappa) + 1e-30
    reduced = np.where(np.abs(reduced) > 1, 1 / reduced.conj(), reduced)
    shapes = reduced + sigma * (rng.standard_normal((x.size, 2)) @ [1, 1j])
    samples, sample = SourceSamples.of_redshifts(source_z, UNIVERSE)
    return SourceGalaxies(x, y, shapes, np.ones(x.size), sample, samples)


def known(at=0j, z=0.3):
    return HaloCandidate(at.real, at.imag, z, leeway=0.4)


def peak(at=0j, z=0.3, snr=9.0):
    return HaloCandidate(at.real, at.imag, z, leeway=1.5, peak_snr=snr)


@pytest.fixture
def without_structure(monkeypatch):
    monkeypatch.setattr(
        SourceSamples, "structure", property(lambda self: 0 * self.shares[:, 0] + 1e-4)
    )


def test_an_elliptical_halo_has_the_shear_of_its_own_convergence():
    y, x = (np.indices((1024, 1024)) - 511.5) * 0.05
    halo = np.array([0, 0, 1.0, 0.1, 0.12, -0.2, 1e-3])

    def fields(halo):
        out = np.zeros((3, 1, x.size))
        add_halo_fields(
            out, halo, np.ones((2, x.size)), np.array([[x.ravel()], [y.ravel()]]), profile_table()
        )
        return out.reshape(3, *x.shape)

    first, second, kappa = fields(halo)
    near = (np.hypot(x, y) > 0.5) & (np.hypot(x, y) < 4)
    difference = first + 1j * second - md.shear_from_convergence(kappa)
    assert np.abs(gaussian_filter(difference, 2))[near].max() < 3e-4  # the FFT rings at the cusp
    # To first order it is an ellipse, with its major axis at half of ε's angle.
    halo[4:6] /= 10
    along = np.real((halo[4] - 1j * halo[5]) * (x + 1j * y) / (x - 1j * y))
    ellipse = 0.1 * nfw.surface_profile(np.hypot(x, y) * np.exp(-along))
    np.testing.assert_allclose(fields(halo)[2][near], ellipse[near], rtol=2e-3)


def test_the_cells_covariance_is_that_of_the_power_spectrum():
    galaxies = lensed([])
    cells = sum_in_cells(galaxies, 12.0, [Focus(0, 0, 0.4, 0.6)])
    cells = replace(cells, variance=0 * cells.variance)
    covariance, count = noise.cell_covariance(cells, np.ones(1)), cells.variance.size
    places, spread = [1, 1j] @ cells.points.mean(axis=1), cells.points.var(axis=1).mean(axis=0)
    for one, other in np.random.default_rng(0).integers(count, size=(12, 2)):
        offset = places[one] - places[other] + 1e-9
        plus, minus = (
            literal.correlation(n, abs(offset), spread[one] + spread[other]) for n in (0, 4)
        )
        turned = minus * (offset / abs(offset)) ** 4
        expected = (
            np.array([[plus + turned.real, turned.imag], [turned.imag, plus - turned.real]]) / 2
        )
        assert covariance[one::count, other::count] == pytest.approx(
            expected, abs=0.03 * plus + 3e-7
        )


def test_a_rings_structure_error_is_hoekstras():
    ell, radii = np.geomspace(10, 3e5, 20000), np.array([1.0, 4.0, 15.0])
    terms = ell**2 * literal.power_spectrum(ell) * jv(2, np.outer(radii * literal.ARCMIN, ell)) ** 2
    expected = np.sqrt(np.trapezoid(terms, np.log(ell)) / (2 * np.pi))
    assert noise.ring_deviation(radii) == pytest.approx(expected, rel=0.03)


def test_cells_lose_nothing_of_a_noiseless_pair_at_two_redshifts(without_structure):
    halos = [(0j, 9e14, 5.0, 0.3), (3 + 2j, 5e14, 3.0, 0.55)]
    galaxies = lensed(halos, sigma=0.002, z=lambda rng, n: rng.uniform(0.9, 1.4, n))
    for (at, mass, concentration, z), (other, *_, other_z) in (halos, halos[::-1]):
        moved = replace(galaxies, x=galaxies.x - at.real, y=galaxies.y - at.imag)
        found = weigh_halo(moved, [known(0j, z), known(other - at, other_z)], "200c")
        assert found.mass.median == pytest.approx(mass, rel=0.02)
        assert found.concentration.median == pytest.approx(concentration, rel=0.03)
        assert found.profile.model == pytest.approx(found.profile.tangential, rel=0.02, abs=1e-3)
    assert weigh_halo(galaxies, [known()], "200c").mass.median > 1.15 * 9e14  # alone


@pytest.mark.parametrize("mass", [8e14, 4e13])
def test_the_posterior_is_that_of_a_grid_over_every_galaxy(mass, without_structure, monkeypatch):
    monkeypatch.setattr(lenses, "ELLIPTICITY_SCATTER", 1e-6)
    monkeypatch.setattr("massdist.inference.halos.cells.shape_variance", lambda *_: 0.26**2)
    # Each galaxy has a twin of opposite noise. Otherwise cells and galaxies would differ by chance.
    one, twin = (lensed([(0j, mass, 4.0, 0.3)], density=4, sigma=s) for s in (0.26, -0.26))
    names = ("x", "y", "shapes", "weight", "sample")
    galaxies = replace(one, **{n: np.append(getattr(one, n), getattr(twin, n)) for n in names})
    found = weigh_halo(galaxies, [known()], "200c")

    offsets, (inner, outer) = galaxies.x + 1j * galaxies.y, aperture_of(0.3, UNIVERSE)
    used = (np.abs(offsets) > inner) & (np.abs(offsets) < outer)
    masses = np.linspace(1e11 ** (1 / ROOT), (3 * found.mass.high) ** (1 / ROOT), 50) ** ROOT
    deviations, logs = np.linspace(-3, 3, 13), []
    for trial in masses:
        shaped = max(trial, lenses.LIGHTEST_SHAPE)
        c = nfw.usual_concentration(shaped, 0.3, UNIVERSE) * np.exp(0.4 * deviations)[:, None]
        kappa, gamma = np.multiply(
            literal.lensing(offsets[used], shaped, c, 0.3, 1.0), trial / shaped
        )
        chi2 = np.sum(np.abs(galaxies.shapes[used] - gamma / (1 - kappa)) ** 2, axis=1) / 0.26**2
        logs.append(-(chi2 + deviations**2) / 2)
    weights = np.exp(logs - np.max(logs)).sum(axis=1)
    weights[0] *= 1e11 ** (1 / ROOT) / np.diff(masses ** (1 / ROOT))[0] + 0.5  # all lighter ones
    low, median, high = np.interp(
        [0.16, 0.5, 0.84], (np.cumsum(weights) - weights / 2) / weights.sum(), masses
    )
    ours = found.mass.low, found.mass.median, found.mass.high
    assert ours == pytest.approx((low, median, high), abs=0.06 * (high - low))
    assert found.effective_draws > 400 and found.mass_limit > high


def test_a_free_centre_and_redshift_are_found():
    galaxies = lensed(
        [(0.5 - 0.4j, 2e15, 4.0, 0.5)],
        density=60,
        sigma=0.1,
        z=lambda rng, n: rng.uniform(0.1, 2, n),
    )
    found = weigh_halo(galaxies, [peak(z=None)], "200c")
    assert found.centre == pytest.approx((0.5, -0.4), abs=3 * found.centre_error)
    assert found.z.median == pytest.approx(0.5, abs=found.z.high - found.z.low)
    assert found.redshift_narrowing < 0.5 and found.centre_error < 0.1


def test_a_lower_peak_on_a_smooth_halo_takes_none_of_its_mass():
    galaxies = lensed([(0j, 1.2e15, 4.0, 0.3)], density=30)
    alone = weigh_halo(galaxies, [peak()], "200c")
    beside = weigh_halo(galaxies, [peak(), peak(1.5 + 0j, snr=6.0)], "200c")
    assert beside.neighbours == 0 and beside.mass.median == pytest.approx(alone.mass.median, 0.03)
    moved = replace(galaxies, x=galaxies.x - 1.5)
    assert weigh_halo(moved, [peak(snr=6.0), peak(-1.5 + 0j)], "200c").significance < 2


def test_a_known_objects_significance_is_normal_where_there_is_no_halo(without_structure):
    radius = aperture_of(0.3, UNIVERSE)[1]
    fields = (lensed([], seed=seed, density=4) for seed in range(60))
    found = [
        fit_group(g.where(np.hypot(g.x, g.y) < radius), [known()]).significance for g in fields
    ]
    assert abs(np.mean(found)) < 0.4 and 0.75 < np.std(found) < 1.25


def test_a_search_lowers_the_significance_as_the_highest_of_a_smooth_field_does():
    fields = gaussian_filter(
        np.random.default_rng(0).normal(size=(2000, 48, 48)), (0, 3, 3), mode="wrap"
    )
    highest = (fields / fields.std()).max(axis=(1, 2))
    sigmas = np.array([searched_sigma(each**2, 48**2, 3.0) for each in highest])
    assert [np.mean(sigmas > 1), np.mean(sigmas > 2)] == pytest.approx(norm.sf([1, 2]), rel=0.3)
    assert searched_sigma(1e4, 400, 0.5) == pytest.approx(100, abs=0.2)


def test_the_stack_gives_the_mean_of_halos_that_are_each_lost_in_noise():
    rng, error = np.random.default_rng(0), 8e13
    masses = 3e13 * rng.lognormal(0, 0.7, 1500)
    draws = np.linspace(1, (1e15) ** (1 / ROOT), 3000) ** ROOT
    weights = norm.pdf(draws, rng.normal(masses, error)[:, None], error)
    histograms = np.array([stack.mass_histogram(draws, own / own.sum()) for own in weights])
    found, expected = stack.stacked_mass(histograms), error / np.sqrt(masses.size)
    assert found.mean.median == pytest.approx(masses.mean(), abs=2.5 * expected)
    assert (found.mean.high - found.mean.low) / 2 == pytest.approx(expected, rel=0.25)
