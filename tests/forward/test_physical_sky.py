"""The physical sky, against CCL's own integrals and the NFW profile."""

import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest

import massdist as md
from massdist.kernels.simulation import place_halos
from massdist.physics.redshifts import RedshiftDistribution
from massdist.physics.slabs import slab_edges, slab_weights
from massdist.physics.source_planes import SourcePlanes

ccl = pytest.importorskip("pyccl")

from benchmarks.physical_sky import (  # noqa: E402
    BINS,
    COSMOLOGIES,
    as_ccl,
    ccl_halos,
    ccl_spectra,
    measured_spectra,
)

BANDS = np.array([600, 1500, 3500, 8000])


@pytest.mark.parametrize(
    ("cosmology", "a_ia"), [*((each, 0.0) for each in COSMOLOGIES), (COSMOLOGIES[0], 1.0)]
)
def test_the_auto_and_cross_spectra_are_ccls(cosmology, a_ia):
    shape, sources = (450, 375), BINS[1::2]  # unequal sides, of which one is odd
    options = {"cosmology": cosmology, "a_ia": a_ia}
    skies = [md.simulate_lensing(shape, 0.8, sources, seed=n, **options) for n in range(12)]
    measured = np.mean([measured_spectra(sky.kappa, 0.8, BANDS) for sky in skies], axis=0)
    expected = ccl_spectra(cosmology, sources, shape, 0.8, a_ia, BANDS)
    np.testing.assert_allclose(measured, expected, rtol=0.07)


@pytest.fixture(scope="module")
def sky():
    return md.simulate_lensing((1024, 1024), 0.6, [0.55, 1.2], seed=3)


@pytest.mark.parametrize("masses", [(4e12, 1e13), (1e13, 1e14), (1e14, 1e16)])
@pytest.mark.parametrize("redshifts", [(0, 0.3), (0.3, 1.2)])
def test_the_halos_follow_the_mass_function(sky, masses, redshifts):
    count = (sky.halos.mass.between(*masses) & sky.halos.z.between(*redshifts)).sum()
    expected = ccl_halos(sky.cosmology, (1024 * 0.01) ** 2, masses, redshifts)
    assert count == pytest.approx(expected, abs=3.5 * expected**0.5 + 0.005 * expected)
    assert sky.halos.z.max() < 1.2


def test_the_listed_halos_are_in_the_maps_with_their_nfw_profiles(sky):
    halos = sky.halos.query("mass > 1e14 and 0.2 < z < 0.7")
    offsets, seen, expected = np.arange(-5, 6), [], []
    for halo in halos.itertuples():
        rows, cols = round(halo.row) + offsets, round(halo.col) + offsets
        arcmin = 0.6 * np.hypot(rows[:, None] - halo.row, cols - halo.col)
        near, far = (arcmin > 0.4) & (arcmin < 1.2), (arcmin > 2) & (arcmin < 3)
        own = sky.kappa[:, rows[:, None] % 1024, cols % 1024]
        profile = md.NFW(halo.mass, halo.concentration, halo.z).lensing(
            np.maximum(arcmin, 0.1) * sky.cosmology.mpc_per_arcmin(halo.z),
            np.c_[[0.55, 1.2]][..., None],
        )[0]
        for contrasts, maps in ((seen, own), (expected, profile)):
            contrasts.append(maps[:, near].mean(axis=1) - maps[:, far].mean(axis=1))
    np.testing.assert_allclose(np.mean(seen, axis=0), np.mean(expected, axis=0), rtol=0.15)


def test_halos_are_placed_with_a_chance_that_grows_with_the_density():
    density = np.random.default_rng(0).normal(0, 0.4, (4, 5))
    places = place_halos(density, np.full(200_000, 2.0), np.uint64(7))
    cells = np.rint(places * [[4], [5]]).astype(int) % [[4], [5]]
    counts = np.bincount(5 * cells[0] + cells[1])
    expected = 200_000 * np.exp(2 * density).ravel() / np.exp(2 * density).sum()
    assert (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_a_seed_repeats_and_another_cosmology_keeps_its_phases():
    first, again, denser, other = (
        md.simulate_lensing((128, 128), 1.0, 1.0, cosmology={"sigma8": value}, seed=seed).kappa[0]
        for value, seed in ((0.8, 1), (0.8, 1), (0.9, 1), (0.8, 2))
    )
    np.testing.assert_array_equal(first, again)
    likeness = np.corrcoef([each.ravel() for each in (first, denser, other)])[0]
    assert likeness[1] > 0.9 and abs(likeness[2]) < 0.1
    assert denser.std() > 1.1 * first.std() and abs(first.mean()) < 1e-7


def test_an_n_of_z_is_the_mean_of_its_sources_however_it_is_given(tmp_path):
    z, density = np.array([0.2, 0.6, 1.0, 1.4]), np.array([0.0, 1, 3, 0])
    near, far, both = md.simulate_lensing((64, 64), 1, [0.6, 1.0, (z, density)]).kappa
    np.testing.assert_allclose(both, (near + 3 * far) / 4, atol=1e-5)
    np.savetxt(file := tmp_path / "nz.txt", np.transpose(BINS[1]), header="z_mid density")
    maps = [
        md.simulate_lensing((64, 64), 1, given).kappa
        for given in ([BINS[1]], BINS[1], [np.transpose(BINS[1])], file)
    ]
    np.testing.assert_allclose(
        maps[1:], [maps[0]] * 3, atol=1e-5
    )  # they are drawn in single precision


@pytest.mark.parametrize(("shape", "pixel"), [((16, 16), 0.02), ((96, 64), 30.0)])
def test_tiny_and_coarse_maps_are_drawn(shape, pixel):
    sky = md.simulate_lensing(shape, pixel, [0.05, 9.0])
    assert 0 < sky.kappa[0].std() < sky.kappa[1].std() < 0.3
    assert len(sky.halos) < 1.5e6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"cosmology": {"m_nu": 0.1}}, "Choose one of omega_m"),
        ({"cosmology": {"h": 70}}, "h should be less than or equal to 1.5, not 70"),
        ({"cosmology": {"omega_m": 0.06, "omega_b": 0.1}}, "includes the baryons"),
        ({"sources": []}, "no sources"),
        ({"sources": [1100]}, "up to 10"),
        ({"sources": [([1, 0.5, 0.2], [1, 1, 1])]}, "z rises"),
        ({"pixel_arcmin": 0}, "pixel_arcmin must be"),
        ({"shape": (4096, 4096), "sources": [1.0] * 20}, "smaller maps"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(md.InputError, match=words):
        md.simulate_lensing(**{"shape": (32, 32), "pixel_arcmin": 1, "sources": [1]} | options)


def test_ccl_is_imported_only_to_draw_a_sky():
    code = "import sys, massdist as md; [getattr(md, n) for n in md.__all__]; "
    code += "import massdist.stages.mocks; sys.exit('pyccl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("cosmology", COSMOLOGIES)
def test_the_growth_factor_is_ccls(cosmology):
    z = np.array([0, 0.3, 1, 3])
    expected = as_ccl(cosmology).growth_factor(1 / (1 + z))
    np.testing.assert_allclose(cosmology.growth(z), expected, rtol=0.004)


@pytest.mark.parametrize(("dz", "a_ia"), [(0, 0), (0.05, 0), (0, 2)])
def test_maps_at_many_redshifts_mix_into_the_map_of_an_n_of_z(dz, a_ia):
    """Each slab's density is its own made-up number, so the maps follow without the simulator."""
    universe, redshifts = md.Cosmology(), slab_edges()[2:27]
    sources = RedshiftDistribution.of_density(*BINS[1]).shifted(dz)
    densities = np.cos(np.outer(np.arange(len(slab_edges()) - 1), [0.0, 0.1, 0.25]))
    maps = np.array([slab_weights(RedshiftDistribution.at(z), universe) for z in redshifts])
    mixed = SourcePlanes(redshifts, universe).weights(sources, a_ia) @ maps @ densities
    expected = slab_weights(sources, universe, a_ia) @ densities
    np.testing.assert_allclose(mixed, expected, atol=0.01 * expected[0])


def test_a_simulated_catalogue_has_the_power_of_its_cosmology():
    cosmology, variances = {"sigma_8": 0.6}, []
    for seed in range(3):
        galaxies = md.simulate_catalogue(150, 2, 1.3, 2, cosmology=cosmology, seed=seed)
        variances.append(np.var(galaxies["kappa"][np.abs(galaxies["z"] - 0.9) < 0.1]))
    kappa = md.simulate_lensing((1024, 1024), 0.19, 0.9, cosmology=cosmology).kappa[0]
    interpolated = (kappa + np.roll(kappa, 1, axis=0)) / 2  # about as a galaxy sees it
    assert np.mean(variances) == pytest.approx(interpolated.var(), rel=0.2)


def test_a_new_cosmology_does_not_keep_its_callers_maps_alive():
    """Or a worker's memory would grow with every set of a design."""

    def caller():
        cosmology = {"omega_m": 0.2718, "sigma_8": 0.7182}
        kappa = md.simulate_lensing((32, 32), 1.0, [1.0], cosmology=cosmology).kappa
        return weakref.ref(kappa)

    md.simulate_lensing((32, 32), 1.0, [1.0])  # imports may leave cycles, but only once
    gc.disable()
    try:
        assert caller()() is None
    finally:
        gc.enable()
