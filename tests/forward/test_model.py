"""The forward model, against answers made another way."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from ducc0.sht import synthesis_general
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import massdist as md
from massdist.forward.flat_maps import is_periodic
from massdist.forward.galaxies import PlaneShares, through_galaxies
from massdist.forward.lensing import Lensing
from massdist.forward.resolution import share_interpolated
from massdist.forward.skies import Sightline, Sky, lensing_of
from massdist.inference.filters.bands import bands_of, snr_maps
from massdist.inference.filters.kinds import Filter
from massdist.inputs.detect import describe
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.settings import InputSettings
from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, SkyGrid, all_vectors
from massdist.store.folder import Folder
from massdist.store.products import Products
from massdist.survey.galaxies import GalaxyArrays
from massdist.survey.ingest import ReadPart, flat_layer, streamed_layer
from tests.runs import mocks, run, snr_variance, write_sky

LEAN = {"peaks.bounds": False, "locations.methods": [], "statistics.rotations": 2}


@pytest.fixture(scope="module")
def products(tmp_path_factory):
    return Products(Folder.at(tmp_path_factory.mktemp("products")))


def flat(products, values, pixel=1.0):
    shear = np.iscomplexobj(values)
    arrays = {"e1": values.real, "e2": values.imag} if shear else {"kappa": values}
    arrays["observed"] = np.ones(values.shape, bool)
    source = FlatMap("sim", "shear" if shear else "convergence", arrays, None, pixel)
    return flat_layer(products, source, None)[0]


def laid(products, layer, grid, seed=0, use=0, **options):
    sightline = Sightline(
        grid=grid, footprint=np.ones(grid.shape, bool), with_kappa=True, **options
    )
    return lensing_of(products, Sky((layer,), use), sightline, np.random.default_rng(seed))[0]


@given(
    st.integers(8, 200), st.integers(8, 200), st.sampled_from([0.4, 1, 1.5, 3]), st.integers(0, 99)
)
def test_no_edge_of_a_map_runs_through_a_patch(products, rows, cols, pixel, seed):
    """A slope has an edge wherever it is wrapped, be the map larger than the patch or smaller."""
    slope = np.add.outer(np.arange(rows), np.arange(cols)) * 1e-3
    kappa = laid(products, flat(products, slope), FlatGrid((24, 32), pixel, None), seed).kappa
    steps = [np.abs(np.diff(kappa, axis=axis)).max() for axis in (0, 1)]
    assert max(steps) < 2.5e-3 * pixel


def test_a_roomy_map_is_never_wrapped_even_if_it_seems_periodic(products):
    rim = np.pad(np.zeros((94, 94)), 1, constant_values=1.0)
    grid = FlatGrid((24, 24), 1.0, None)
    assert not any(
        laid(products, flat(products, rim), grid, seed, use=1).kappa.any() for seed in range(40)
    )


@pytest.mark.parametrize("side", [40, 60, 72], ids=["fits", "just fits", "too small"])
def test_a_maps_first_place_does_not_depend_on_its_values(products, side):
    periodic = md.simulate_field((64, 64), 0.5)
    edged = periodic + np.pad(np.ones((1, 64)), [(0, 63), (0, 0)])
    assert is_periodic(periodic[None]) and not is_periodic(edged[None])
    grid = FlatGrid((side, side), 0.5, None)
    for seed in range(8):
        first, second = (
            laid(products, flat(products, values, 0.5), grid, seed).kappa[6:-6, 6:-6]
            for values in (periodic, edged)
        )
        assert_allclose(first, second)


def test_a_periodic_map_that_is_used_again_shows_all_its_parts_equally(products):
    kappa = np.roll(np.pad(np.ones((4, 4)), [(0, 28), (0, 28)]), (-2, -2), (0, 1))  # the corners
    layer, grid = flat(products, kappa), FlatGrid((24, 24), 1.0, None)
    seen = np.mean([laid(products, layer, grid, seed, use=1).kappa for seed in range(200)])
    assert seen == pytest.approx(kappa.mean(), rel=0.2)


def test_a_periodic_map_is_repeated_to_fill_a_larger_patch(products):
    kappa = md.simulate_field((64, 64), 0.5)
    plane = laid(products, flat(products, kappa, 0.5), FlatGrid((128, 128), 0.5, None))
    assert_allclose(plane.kappa[:64, :64], plane.kappa[64:, 64:])
    assert_allclose(np.sort(plane.kappa[:64, :64], axis=None), np.sort(kappa, axis=None))


@pytest.mark.parametrize("side", [24, 40, 150], ids=["cut", "repeated", "mirrored"])
def test_a_shear_map_gives_the_sky_of_its_convergence(products, side):
    whole = md.simulate_field((256, 256), 0.5, seed=1)
    kappa, gamma = whole[:65, :65], md.shear_from_convergence(whole)[:65, :65]
    if side == 40:
        kappa = md.simulate_field((65, 65), 0.5, seed=1)
        gamma = md.shear_from_convergence(kappa)
    grid = FlatGrid((side, side), 0.5, None)
    bands = bands_of(Filter.named("crittenden:1"), 0.5, grid.shape, alone=True)

    def filtered(values, seed):
        shear = laid(products, flat(products, values, 0.5), grid, seed).gamma
        sums = np.array([shear.real, shear.imag, np.ones(grid.shape)])
        return next(snr_maps(sums, bands, with_b=True))[:, 8:-8, 8:-8]

    for seed in range(6):
        (expected, _), (e_mode, b_mode) = filtered(kappa, seed), filtered(gamma, seed)
        assert np.corrcoef(expected.ravel(), e_mode.ravel())[0, 1] > 0.95
        assert b_mode.std() < 0.3 * e_mode.std()


@pytest.mark.parametrize("dec", [0, 45, 80])
@pytest.mark.parametrize(("ell", "interpolated"), [(1, 0.82), (2, 0.46)])
def test_a_healpix_map_keeps_its_power(products, tmp_path, dec, ell, interpolated):
    """Against the exact sum of its harmonics, at ℓ = nside and at twice that."""
    nside, rng = 64, np.random.default_rng(0)
    degrees, _ = hp.Alm.getlm(3 * nside - 1)
    alm = (abs(degrees - ell * nside) < 3) * (
        rng.standard_normal((degrees.size, 2)) @ [1e-4, 1e-4j]
    )
    path = write_sky(tmp_path / "a.fits", hp.reorder(hp.alm2map(alm, nside), r2n=True))
    source = describe(InputSettings(path=str(path)))
    part = ReadPart(source, 0, True, []).run(products).result
    layer, grid = (
        streamed_layer(source, [part], InputSettings())[0],
        SkyGrid(70, dec, 30, 12, (128, 128)),
    )
    ra, dec = healpix.coordinates(all_vectors(grid).reshape(-1, 3))
    where = np.radians(np.transpose([90 - dec, ra]))
    exact = synthesis_general(alm=alm[None], spin=0, lmax=3 * nside - 1, loc=where, epsilon=1e-6)

    assert laid(products, layer, grid).kappa.var() / exact.var() == pytest.approx(1, abs=0.07)
    plain = laid(products, layer, grid, as_mock_case=True).kappa
    assert plain.var() / exact.var() == pytest.approx(interpolated, abs=0.06)


def test_a_run_on_a_healpix_map_says_what_interpolation_loses(sky, tmp_path):
    settings = LEAN | {"patches.nside": 1, "patches.pixels": 128, "statistics.filters": "starlet:3"}
    (said,) = (n for n in run(sky, tmp_path, settings).record["notes"] if "Interpolation" in n)
    grid = SkyGrid(0, 0, 0, 60, (64, 64))
    bands = bands_of(Filter.named("starlet:3"), 60, grid.shape, alone=False)
    shares = [share_interpolated(band, grid, 32) for band in bands]
    assert "% at starlet:3:1" in said and shares == sorted(shares) and shares[0] < 0.5 < shares[2]


@pytest.mark.parametrize("reduced", [False, True])
def test_each_galaxy_feels_its_own_share_of_the_planes(reduced):
    rng, shape, count = np.random.default_rng(0), (5, 6), 400
    planes = [
        Lensing(rng.normal(0, 0.1, (*shape, 2)) @ [1, 1j], rng.uniform(0, 0.8, shape))
        for _ in range(2)
    ]
    index, sample, weight = (
        rng.integers(30, size=count),
        rng.integers(3, size=count),
        rng.random(count),
    )
    unturned = GalaxyArrays(
        shape=shape,
        samples=3,
        index=index,
        sample=sample,
        weight=weight,
        shapes=np.zeros(count, complex),
        identity=np.zeros(count, np.uint64),
        z=np.zeros(count),
    )
    shares = PlaneShares(rng.integers(7, size=count), rng.random((7, 2)), np.array([1, 1.1, 0.8]))
    expected = np.zeros((3, 30), complex)
    for k, pixel in enumerate(index):
        felt = shares.table[shares.row[k]]
        gamma = shares.gains[sample[k]] * felt @ [plane.gamma.flat[pixel] for plane in planes]
        kappa = felt @ [plane.kappa.flat[pixel] for plane in planes]
        expected[sample[k], pixel] += weight[k] * gamma / (max(1 - kappa, 0.2) if reduced else 1)
    sums = through_galaxies(planes, unturned, shares, [0], reduced=reduced).reshape(3, 3, 30)
    assert_allclose(sums[:, 0] + 1j * sums[:, 1], expected, atol=1e-12)


@pytest.mark.parametrize("form", ["catalogue", "map"])
def test_mocks_and_calibrate_see_the_reduced_shear(tmp_path, form):
    """Under a sheet of κ = 0.5, the reduced shear is twice the shear."""
    rng, wave = np.random.default_rng(0), 0.01 * np.sin(np.arange(96) * np.pi / 6)
    np.save(sheet := tmp_path / "sheet.npy", 0.5 + np.add.outer(wave, wave))
    settings = LEAN | {"statistics.filters": "crittenden:2.5", "statistics.measures": "pdf"}
    settings["statistics.edges"] = {"start": -30, "stop": 30, "step": 0.25}
    if form == "map":
        np.save(data := tmp_path / "noise.npy", rng.normal(0, 0.02, (48, 48, 2)) @ [1, 1j])
        settings |= {"input.noise": 0.02, "input.pixel_arcmin": 1.0}
    else:
        (ra, dec), (e1, e2) = rng.uniform(0, 0.8, (2, 60_000)), rng.normal(0, 0.1, (2, 60_000))
        data = pd.DataFrame({"ra": ra, "dec": dec, "e1": e1, "e2": e2})
        settings |= {"patches.pixel_arcmin": 1.0}
    in_mocks, in_calibrate = [], []
    for reduced in (False, True):
        found = run(
            data, out := tmp_path / str(reduced), settings | {"input.reduced_shear": reduced}
        )
        drawn = mocks(found, sheet, 4, pixel_arcmin=1.0).table("mock_statistics")
        in_mocks.append(np.sqrt(snr_variance(drawn) - 1))
        md.calibrate(
            found,
            mocks=1,
            maps=sheet,
            pixel_arcmin=1.0,
            settings={"cluster.workers": 0},
            prefect=False,
        )
        (grid,) = out.glob("products/grid/mock0*.zarr")
        gamma1, truth = (np.fromfile(grid / name / "c/0/0") for name in ("gamma1", "truth"))
        in_calibrate.append(np.abs(np.fft.rfft(gamma1)) @ (np.abs(np.fft.rfft(truth)) ** 4))
    assert in_mocks[1] / in_mocks[0] == pytest.approx(2, rel=0.05)
    assert in_calibrate[1] / in_calibrate[0] == pytest.approx(2, rel=0.1)
