"""HEALPix and HealSparse files, as healpy and healsparse write them."""

import pickle

import healpy
import healsparse
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from massdist.errors import InputError
from massdist.inputs.detect import describe_mask
from massdist.inputs.settings import InputSettings
from tests.inputs.helpers import gather, load

NSIDE = 16
PIXELS = 12 * NSIDE**2
E1, E2, KAPPA = np.random.default_rng(0).normal(0, 0.1, (3, PIXELS))
FRACTION = np.random.default_rng(1).choice([0, 0.25, 0.5, 1], PIXELS) * (np.arange(PIXELS) > 700)


def write(path, nested_maps, *, nest=False, **options):
    maps = nested_maps if nest else healpy.reorder(nested_maps, n2r=True)
    healpy.write_map(path, maps, nest=nest, dtype=np.float64, overwrite=True, **options)
    return str(path)


def full(sky):
    """Each column as a NESTED map, with NaN where no pixel was read."""
    columns = gather(pickle.loads(pickle.dumps(sky))).columns
    pixels = columns.pop("pixel")
    assert pixels.dtype == np.int64
    assert len(np.unique(pixels)) == len(pixels)
    maps = {name: np.full(12 * sky.nside**2, np.nan) for name in columns}
    for name, values in columns.items():
        maps[name][pixels] = values
    return maps


def write_sparse(path, values, dtype, **options):
    sparse = healsparse.HealSparseMap.make_empty(4, NSIDE, dtype, **options)
    for pixels in np.array_split(np.flatnonzero(values), 3)[::-1]:  # blocks out of order
        sparse[pixels] = values[pixels].astype(dtype)
    sparse.write(str(path))


def write_sparse_records(path):
    dtype = [("depth", "f8"), ("fracgood", "f4")]
    sparse = healsparse.HealSparseMap.make_empty(4, NSIDE, dtype, primary="depth")
    pixels = np.flatnonzero(FRACTION)
    sparse[pixels] = np.array([(24, value) for value in FRACTION[pixels]], dtype)
    sparse.write(str(path))


UNSEEN_OUTSIDE = np.where(FRACTION > 0, FRACTION, healpy.UNSEEN)
MASKS = {
    "ring": lambda path: write(path, FRACTION),
    "nested": lambda path: write(path, FRACTION, nest=True),
    "partial ring": lambda path: write(path, UNSEEN_OUTSIDE, partial=True),
    "partial nested": lambda path: write(path, UNSEEN_OUTSIDE, partial=True, nest=True),
    "sparse": lambda path: write_sparse(path, FRACTION, np.float32),
    "sparse integers": lambda path: write_sparse(path, FRACTION >= 0.5, np.int16),
    "sparse booleans": lambda path: write_sparse(path, FRACTION >= 0.5, np.bool_),
    "sparse bits": lambda path: write_sparse(path, FRACTION >= 0.5, np.bool_, bit_packed=True),
    "sparse records": write_sparse_records,
}


@pytest.mark.parametrize("form", MASKS)
def test_every_copy_of_a_mask_agrees(tmp_path, form):
    MASKS[form](tmp_path / "mask.fits")
    mask = describe_mask(InputSettings(mask=str(tmp_path / "mask.fits")))
    columns = gather(mask).columns
    assert (mask.kind, mask.nside, list(columns)) == ("mask", NSIDE, ["pixel"])
    np.testing.assert_array_equal(np.sort(columns["pixel"]), np.flatnonzero(FRACTION >= 0.5))


def test_the_mask_threshold_is_inclusive_in_float32(tmp_path):
    healpy.write_map(tmp_path / "mask.fits", np.repeat([0.69, 0.7], 6), nest=True, dtype=np.float32)
    mask = describe_mask(InputSettings(mask=str(tmp_path / "mask.fits"), mask_threshold=0.7))
    assert gather(mask).columns["pixel"].tolist() == [6, 7, 8, 9, 10, 11]


def test_invalid_pixels_are_left_out(tmp_path):
    kappa, weight = KAPPA.copy(), np.ones(PIXELS)
    kappa[:3], weight[3] = (np.nan, healpy.UNSEEN, -9999), 0
    sky = load(write(tmp_path / "a.fits", [kappa, weight], column_names=["T", "WEIGHT"]))
    np.testing.assert_array_equal(full(sky)["kappa"], np.r_[[np.nan] * 4, KAPPA[4:]])


def test_a_big_map_comes_in_parts(tmp_path):
    values = np.arange(12 * 512**2, dtype="f4")
    healpy.write_map(tmp_path / "a.fits", values, nest=True, dtype=np.float32)
    sky = load(tmp_path / "a.fits")
    columns = gather(sky).columns
    assert sky.parts == 2
    np.testing.assert_array_equal(columns["pixel"], values)
    np.testing.assert_array_equal(columns["kappa"], values)


@pytest.mark.parametrize(
    ("header", "given", "signs", "warns"),
    [
        ([("POLCCONV", "COSMO")], None, (-1, 1), False),
        ([("POLCCONV", "IAU")], None, (-1, -1), False),
        ([("POLCCONV", "IAU")], (1, 1), (1, 1), False),
        ([], None, (-1, 1), True),
    ],
)
def test_polarisation_conventions(tmp_path, header, given, signs, warns):
    sky = load(write(tmp_path / "a.fits", [KAPPA, E1, E2], extra_header=header), signs=given)
    maps = full(sky)
    np.testing.assert_array_equal([maps["e1"], maps["e2"]], [signs[0] * E1, signs[1] * E2])
    assert bool(sky.warnings) == warns


def test_files_of_different_orderings_and_coverage_are_matched_by_pixel(tmp_path):
    seen = FRACTION > 0
    sky = load(
        write(tmp_path / "e1.fits", E1),
        e2_path=write(tmp_path / "e2.fits", E2, nest=True),
        noise=write(tmp_path / "noise.fits", UNSEEN_OUTSIDE, partial=True),
        noise_kind="variance",
        truth=write(tmp_path / "truth.fits", KAPPA),
    )
    assert len(sky.urls) == 4
    expected = {"e1": E1, "e2": E2, "sigma": np.sqrt(FRACTION), "truth": KAPPA}
    np.testing.assert_equal(full(sky), {k: np.where(seen, v, np.nan) for k, v in expected.items()})


def test_an_unstated_ordering_must_be_given(tmp_path):
    path = write(tmp_path / "a.fits", KAPPA)
    fits.delval(path, "ORDERING", ext=1)
    np.save(tmp_path / "a.npy", healpy.reorder(KAPPA, n2r=True))
    for file in (path, tmp_path / "a.npy"):
        with pytest.raises(InputError, match=r"input\.ordering"):
            load(file)
        np.testing.assert_array_equal(full(load(file, ordering="RING"))["kappa"], KAPPA)


@pytest.mark.parametrize("frame", ["G", "E"])
def test_other_frames_do_not_pass_for_ra_and_dec(tmp_path, frame):
    path = write(tmp_path / "a.fits", KAPPA, coord=frame)
    assert load(path).frame == {"G": "Galactic", "E": "ecliptic"}[frame]
    assert load(path, assume_equatorial=True).frame is None


@pytest.mark.parametrize(("pixels", "message"), [([3, 1, 3], "twice"), ([0, 1, 12], "holds 12")])
def test_impossible_pixel_numbers(tmp_path, pixels, message):
    table = Table({"PIXEL": pixels, "T": [0.1] * 3}, meta={"NSIDE": 1, "ORDERING": "RING"})
    table.write(tmp_path / "a.fits")
    with pytest.raises(InputError, match=message):
        gather(load(tmp_path / "a.fits"))


def test_maps_that_do_not_go_together(tmp_path):
    path = write(tmp_path / "a.fits", E1)
    with pytest.raises(InputError, match="NSIDE 8"):
        load(path, e2_path=write(tmp_path / "b.fits", E2[: PIXELS // 4]))
    with pytest.raises(InputError, match=r"input\.e2_path"):
        load(path, kind="shear")
    with pytest.raises(InputError, match="names 2 files"):
        load(tmp_path / "*.fits")
