"""A HEALPix mask is stored as compressed bits, which mark just what healsparse and NumPy do."""

import tracemalloc

import healpy as hp
import healsparse
import numpy as np
import pytest
from astropy.table import Table

from massdist.inputs.detect import describe_mask
from massdist.inputs.masks import tiled as tiled_mask
from massdist.inputs.masks.tiled import TiledMask
from massdist.inputs.settings import InputSettings
from massdist.sky import healpix
from massdist.store.folder import Folder
from massdist.store.products import Products
from massdist.survey.ingest import ReadPart, streamed_layer
from massdist.survey.layers import mask_test, merged_footprint
from tests.runs import galaxies, run

CENTRE = healpix.unit_vectors(150.0, 2.0)


def stored(path, folder, **given):
    settings, products = InputSettings(mask=str(path), **given), Products(Folder.at(folder))
    mask = TiledMask(describe_mask(settings))
    parts = [ReadPart(mask, part, True, []).run(products).result for part in range(mask.parts)]
    return products, streamed_layer(mask, parts, settings)[0]


@pytest.mark.parametrize("kind", ["bits", "bool", "fraction", "flags", "wide", "record", "plain"])
@pytest.mark.parametrize("coverage", [2, 64, 256])
def test_every_kind_of_healsparse_map(tmp_path, monkeypatch, kind, coverage):
    """Its blocks are larger than a tile, smaller, and too small to be tiles."""
    monkeypatch.setattr(tiled_mask, "CHUNK_PIXELS", 2**13)
    monkeypatch.setattr(tiled_mask, "PART_PIXELS", 2**15)
    nside, rng, given = 2048, np.random.default_rng(0), {}
    near = healpix.disc_pixels(nside, CENTRE, 4)
    held = rng.permutation(near[(rng.random(near.size) < 0.9) | (near < np.median(near))])
    values = rng.random(held.size)
    dtype, options, written, marked = {
        "bits": (bool, {"bit_packed": True}, values > -1, values > -1),
        "bool": (bool, {}, values > 0.3, values > 0.3),
        "fraction": ("f4", {}, values.round(1).astype("f4"), values.round(1) >= 0.5),
        "plain": ("f8", {}, values, values >= 0.5),
        "flags": ("i4", {}, (4 * values).astype("i4"), values < 0.25),
        "wide": (healsparse.WIDE_MASK, {"wide_mask_maxbits": 20}, None, values > -1),
        "record": (
            [("frac", "f8")],
            {"primary": "frac"},
            values.view([("frac", "f8")]),
            values >= 0.5,
        ),
    }[kind]
    mask = healsparse.HealSparseMap.make_empty(coverage, nside, dtype, **options)
    for rows in np.array_split(np.argsort(-held), 3):  # so that its blocks are out of order
        mask.set_bits_pix(held[rows], [17]) if written is None else mask.update_values_pix(
            held[rows], written[rows]
        )
    mask.write(str(tmp_path / "mask.hsp"), nocompress=kind == "plain")
    asked = healpix.disc_pixels(nside, CENTRE, 5)
    expected = np.isin(asked, held[marked])
    if kind == "flags":
        given, expected = {"mask_marks": "bad"}, ~np.isin(asked, held[~marked])
    products, layer = stored(tmp_path / "mask.hsp", tmp_path / "run", **given)
    found = mask_test(products, layer)(healpix.centres(nside, asked))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("nside", "count"), [(1, 5), (4, 100), (512, 50_000), (2**20, 3000)])
def test_lists_of_pixels_from_dense_to_scattered(tmp_path, nside, count):
    rng = np.random.default_rng(nside)
    ringed = rng.choice(12 * nside**2, count, replace=False)
    cards = {"NSIDE": nside, "ORDERING": "RING"}
    Table({"PIXEL": ringed, "MASK": np.ones(count)}, meta=cards).write(tmp_path / "mask.fits")
    products, layer = stored(tmp_path / "mask.fits", tmp_path / "run")
    held = hp.ring2nest(nside, ringed)
    asked = np.concatenate([held, held ^ 1, rng.integers(12 * nside**2, size=999)])
    found = mask_test(products, layer)(healpix.centres(nside, asked))
    np.testing.assert_array_equal(found, np.isin(asked, held))
    footprint = merged_footprint(products, layer)
    np.testing.assert_array_equal(
        footprint.cells, np.unique(held // (nside // footprint.nside) ** 2)
    )
    assert products.size() < (tmp_path / "mask.fits").stat().st_size


def test_a_mask_as_fine_as_des_y6s_costs_less_than_its_file(tmp_path):
    nside, rng, block = 131072, np.random.default_rng(0), 1024**2
    coarse = healpix.disc_pixels(128, CENTRE, 1.5)
    mask = healsparse.HealSparseMap.make_empty(128, nside, bool, bit_packed=True)
    mask.update_values_pix(block * np.column_stack([coarse, coarse + 1]), True)
    stars = healpix.unit_vectors(*rng.uniform((149, 1), (151, 3), (3000, 2)).T)
    holes = np.concatenate([healpix.disc_pixels(nside, star, 0.005) for star in stars])
    mask.update_values_pix(np.unique(holes), False)
    mask.write(str(path := tmp_path / "mask.hsp"))
    tracemalloc.start()
    products, _ = stored(path, tmp_path / "alone")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # A list of its pixels would take 8 bytes for each, or 280 MB.
    assert products.size() < path.stat().st_size and peak < 30e6

    table = galaxies(side=4, density=1)
    settings = {"input.mask": path, "patches.nside": 32, "peaks.bounds": False}
    found = run(table, tmp_path / "run", settings | {"locations.features": 0})
    outside = np.count_nonzero(~mask.get_values_pos(table.ra.to_numpy(), table.dec.to_numpy()))
    assert f"The mask removes {outside:,} galaxies" in " ".join(found.record["notes"])
