"""The sky behind the dashboard and the HiPS export, against other libraries' projections."""

from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import massdist as md
from massdist.inputs.catalogues.positions import read_positions
from massdist.sky import healpix
from massdist.sky.grids import parse_wcs
from massdist.views import atlas
from massdist.views.dashboard.positions import parsed_position
from massdist.views.dashboard.viewport import Viewport, fitted
from massdist.views.export import export
from tests.views.synthetic import kappa_at, write_run

HEIGHT, WIDTH = Viewport.shape


@given(st.floats(0, 360), st.floats(-89.9, 89.9), st.floats(-400, 400), st.floats(-400, 400))
def test_a_view_slides_along_astropys_great_circle(ra, dec, west, north):
    view = Viewport(ra, dec, 1).slid(west, north, 1)
    expected = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        np.arctan2(-west, north) * u.rad, np.hypot(west, north) * u.deg
    )
    assert SkyCoord(view.ra, view.dec, unit="deg").separation(expected).arcsec < 0.1


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(0.001, 340))
def test_the_view_is_wcslibs_hammer_projection(ra, dec, width):
    view, wcs = Viewport(ra, dec, width), WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---AIT", "DEC--AIT"], [ra, round(dec, 9)]
    wcs.wcs.cdelt, wcs.wcs.crpix = (
        [-width / WIDTH, width / WIDTH],
        [WIDTH / 2 + 0.5, HEIGHT / 2 + 0.5],
    )
    rows, cols = np.random.default_rng(0).uniform(0, (HEIGHT - 1, WIDTH - 1), (200, 2)).T
    vectors = view.vectors(rows, cols)
    on_sky = np.isfinite(vectors[:, 0])
    np.testing.assert_allclose(
        view.pixels(vectors[on_sky]), (rows[on_sky], cols[on_sky]), atol=1e-4
    )
    assert len(view.holds(vectors[on_sky])) == on_sky.sum() > 50
    if abs(dec) < 89:  # at a pole, WCS has its own idea of which way is up
        expected = healpix.unit_vectors(*wcs.wcs_pix2world(cols[on_sky], rows[on_sky], 0))
        np.testing.assert_allclose(vectors[on_sky], expected, atol=1e-7)


@given(
    st.floats(0, 360),
    st.floats(-90, 90),
    st.floats(0.5, 120),
    st.sampled_from([(600, 760), (500, 1100), (700, 500)]),
)
def test_a_fitted_view_holds_the_data(ra, dec, radius, shape):
    vectors = healpix.centres(
        256, healpix.disc(256, ra, dec, radius)[0][:: 1 + int(radius**2) // 20]
    )
    view = fitted(vectors, shape)
    assert len(view.holds(vectors)) == len(vectors) and min(view.width, view.height) < 4 * radius


def test_the_atlas_is_the_sky_at_every_resolution_within_its_memory(tmp_path, monkeypatch):
    write_run(tmp_path, nside=2, patches=range(40), pixels=128)
    monkeypatch.setattr(atlas, "CACHED_BYTES", 1e6)
    sky, vectors = atlas.Atlas(md.open_run(tmp_path), "observed"), healpix.centres(16, range(3072))
    assert sky.sample("kappa", vectors, 60, seconds=0)[1] == 39
    for arcmin, error in ((240, 0.007), (60, 0.002), (0, 0.001)):
        values, lacking = sky.sample("kappa", vectors, arcmin)
        assert not lacking and np.isnan(values[2560:]).all() and sky._bytes <= 1e6
        np.testing.assert_allclose(values[:2560], kappa_at(vectors[:2560]), atol=error)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("150.1, −2.3", (150.1, -2.3)),
        ("10:00:24 -00:18:00", (150.1, -0.3)),
        ("10h00m24s +2d18m00s", (150.1, 2.3)),
        ("150°06′00″ +02°18′00″", (150.1, 2.3)),
        ("10:00 +02:18", (150, 2.3)),
        ("10:00:24 +02:18", (150.1, 2.3)),
        ("10 00 24 -2 18 00", (150.1, -2.3)),
        ("10:00:24 2.3", (150.1, 2.3)),
        ("1 2 3", None),
        ("RA 150.1000°, Dec −2.3000° · S/N = 3", (150.1, -2.3)),
        ("RA 150.1°, Dec 2.3° ± 0.4′", (150.1, 2.3)),
        ("dec=2.3 ra=-0.5", (359.5, 2.3)),
        ("MD J1000", None),
        ("nan 2", None),
        ("", None),
    ],
)
def test_typed_positions(text, expected):
    assert parsed_position(text) == (expected and pytest.approx(expected))


@pytest.mark.parametrize(
    "text", ["150:06:00 2:18:00", "10:00:99 2:18:00", "10:60 2:18", "510 2", "150 91", "10 -5 2 18"]
)
def test_positions_that_cannot_exist(text):
    with pytest.raises(md.InputError, match="must be from"):
        parsed_position(text)


def test_the_pages_own_words_for_a_pixel_are_understood():
    for text in ("row 10, column 500 · MAP κ = 1", "Column 500, row 10", "500 10"):
        assert parsed_position(text, has_sky=False) == (500, 10)


def test_overlays_are_read_as_catalogues_are(tmp_path):
    table = Table(
        {
            "Name": ["A 1", "b"],
            "RAJ2000": np.radians([15, 352.5]) * u.rad,
            "DEJ2000": [-3, 4] * u.deg,
        }
    )
    for name, form in (("a.fits", None), ("a.ecsv", None), ("a.xml", "votable")):
        table.write(tmp_path / name, format=form)
    (tmp_path / "a.csv").write_text("name;ra;dec\nA 1;01:00:00;-03:00:00\nb;23:30:00;+04:00:00\n")
    for file in tmp_path.iterdir():
        found = read_positions(str(file))
        np.testing.assert_allclose([found.ra, found.dec], [[15, 352.5], [-3, 4]])
        assert list(found.names) == ["A 1", "b"]
    (journal := tmp_path / "j.txt").write_text(
        "# ID RA DEC flux\n7\t150.802\t1.989\t0.7 0.1\n9\t150.7\t99\t2 0.3\n"
    )
    found = read_positions(str(journal))
    assert (found.ra, found.dec, found.names) == (
        [150.802],
        [1.989],
        ["7"],
    ) and "1 more" in found.account
    for doubtful in (
        "150.8 1.9\n",
        "# Name RA Dec z\nA1689 13 11 29.5 -01 20 17 0.2\n",
        "# RA and Dec of my clusters\n150.1 2.3 0.3\n",
        "# RA Dec z\n150.1 0.01 2.3 0.01 0.3\n",
    ):
        journal.write_text(doubtful)
        with pytest.raises(md.InputError, match="Name two of its columns RA and Dec"):
            read_positions(str(journal))


def test_a_damaged_map_stops_an_export_and_is_marked_on_the_sky(tmp_path):
    write_run(tmp_path, nside=2, patches=range(4))
    run = md.open_run(tmp_path)
    Path(run.stores(2)[0], "kappa_b_smooth/c/0/0").unlink()
    with pytest.raises(md.RunError, match="damaged"):
        export(run, tmp_path / "export", ["hips"])
    sky = atlas.Atlas(run, "observed", forgiving=True)
    values, _ = sky.sample("kappa", healpix.centres(2, range(4)))
    assert list(np.isnan(values)) == list(sky.patches.status == "failed") == [0, 0, 1, 0]


@pytest.mark.parametrize("which", ["field", "survey"])
def test_another_library_reads_the_hips(request, which, tmp_path):
    hips, mocpy = pytest.importorskip("reproject.hips"), pytest.importorskip("mocpy")
    run = request.getfixturevalue(which)
    patch, case = run.table("patches").iloc[-1][["patch", "case"]]
    export(run, tmp_path, ["hips"])
    tree, maps = tmp_path / f"hips/snr_{case}", run.maps(patch, case)
    inner = (maps.observed & maps.owned).rolling(row=5, col=5, center=True).min() == 1
    sky = SkyCoord(maps.ra.values[inner], maps.dec.values[inner], unit="deg")
    image, wcs = hips.hips_as_dask_array(tree)
    pixels = wcs.world_to_array_index(sky)
    nearest = parse_wcs(maps.attrs["wcs"]).world_to_array_index(wcs.array_index_to_world(*pixels))
    np.testing.assert_array_equal(image.vindex[pixels].compute(), maps.snr.values[nearest])

    moc = mocpy.MOC.from_fits(tree / "Moc.fits")
    area = run.table("patches", case=case).area_deg2.sum()
    assert moc.contains_skycoords(sky).all() and 1 <= moc.sky_fraction * 41253 / area < 1.3
    tiles = sorted(tree.glob("Norder3/Dir0/*.fits"))
    assert {int(tile.stem[4:]) for tile in tiles} >= set(
        hp.ang2pix(8, sky.ra.deg, sky.dec.deg, True, True)
    )
    picture = np.array(Image.open(tiles[0].with_suffix(".png")))
    np.testing.assert_array_equal(picture[::-1, :, 1] > 0, np.isfinite(fits.getdata(tiles[0])))
