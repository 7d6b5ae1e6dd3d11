"""Every form of mask cuts the same galaxies, and other frames are rotated."""

import gzip

import healpy as hp
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import massdist as md
from massdist.forward.simulator.fields import Halo, simulate_sky
from tests.analyses.test_whole_sky import sheared
from tests.runs import arcmin_between, galaxies, run

QUICK = {"peaks.bounds": False, "locations.features": 0}
NSIDE, STAR, RADIUS = 2**15, (150.03, 32.04), 2.0
GALAXIES = galaxies(dec=32.0, density=30)


def disc(arcmin, frame="icrs"):
    centre = SkyCoord(*STAR, unit="deg").transform_to(frame).cartesian.xyz.value
    return hp.query_disc(NSIDE, centre / np.linalg.norm(centre), np.radians(arcmin / 60), nest=True)


def good(frame="icrs"):
    return np.setdiff1d(disc(20, frame), disc(RADIUS, frame))


def in_frame(frame, card):
    def write(path):
        cards = {"NSIDE": NSIDE, "ORDERING": "NESTED", "COORDSYS": card}
        Table({"PIXEL": good(frame), "SIGNAL": np.ones(good(frame).size)}, meta=cards).write(
            path, format="fits"
        )

    return write


def sparse(kind):
    def write(path):
        healsparse = pytest.importorskip("healsparse")
        if kind == "wide":
            mask = healsparse.HealSparseMap.make_empty(
                256, NSIDE, healsparse.WIDE_MASK, wide_mask_maxbits=20
            )
            mask.set_bits_pix(good(), [17])
        else:
            mask = healsparse.HealSparseMap.make_empty(256, NSIDE, np.int32)
            mask[disc(20)], mask[disc(RADIUS)] = 0, 4
        mask.write(str(path))
        path.write_bytes(gzip.compress(path.read_bytes()))

    return write


def moc(path):
    parents, counts = np.unique(good() // 4, return_counts=True)
    whole = parents[counts == 4]
    cells = np.append(whole + NSIDE**2, good()[~np.isin(good() // 4, whole)] + 4 * NSIDE**2)
    fits.BinTableHDU(Table({"UNIQ": cells}), fits.Header({"ORDERING": "NUNIQ"})).writeto(path)


def ds9(line):
    return lambda path: path.write_text(f"# Region file format: DS9 version 4.1\n{line}\n")


def removed(found):
    (note,) = [note for note in found.record["notes"] if note.startswith("The mask removes")]
    return int(note.split()[3].replace(",", "")), float(note.split()[-2])


@pytest.mark.parametrize(
    ("write", "marks"),
    [
        (in_frame("galactic", "GAL"), "good"),
        (in_frame("barycentricmeanecliptic", "E"), "good"),
        (sparse("wide"), "good"),
        (sparse("flags"), "bad"),
        (moc, "good"),
        (ds9('icrs\n-circle(150.03,32.04,120")'), "good"),
        (ds9("icrs;ellipse(150.03,32.04,2',2',30)"), "bad"),
    ],
)
def test_each_form_removes_the_galaxies_by_the_star(tmp_path, write, marks):
    write(tmp_path / "mask")
    found = run(
        GALAXIES,
        tmp_path / "out",
        QUICK | {"input.mask": tmp_path / "mask", "input.mask_marks": marks},
    )
    expected = (arcmin_between(GALAXIES, *STAR) < RADIUS).sum(), np.pi * RADIUS**2
    assert removed(found) == pytest.approx(expected, rel=0.05)
    maps = found.maps()
    apart = arcmin_between(maps[["ra", "dec"]].to_dataframe(), *STAR).reshape(maps.ra.shape)
    assert np.isinf(maps.sigma.values[apart < 1.5]).all()


def test_a_turned_box_and_a_polygon_lie_as_ds9_has_them(tmp_path):
    """DS9's angles run from west towards north."""
    east = 60 * (GALAXIES.ra - STAR[0]) * np.cos(np.radians(GALAXIES.dec))
    turned = (-east + 60j * (GALAXIES.dec - STAR[1])).to_numpy() * np.exp(-1j * np.radians(30))
    kept = GALAXIES[(abs(turned.real) < 4) & (abs(turned.imag) < 1)]
    ds9("icrs\n-box(150.03,32.04,8',2',30)")(tmp_path / "mask")
    with pytest.raises(md.InputError, match="mask leaves nothing"):
        run(
            kept[arcmin_between(kept, *STAR) < 3.9][lambda t: abs(turned[t.index].imag) < 0.98],
            tmp_path / "box",
            QUICK | {"input.mask": tmp_path / "mask"},
        )
    ds9("icrs\n-polygon(150,32,150.05,32,150.05,32.05)")(tmp_path / "mask")
    inside = GALAXIES.eval("ra < 150.05 and dec > 32 and dec - 32 < ra - 150").sum()
    found = run(GALAXIES, tmp_path / "out", QUICK | {"input.mask": tmp_path / "mask"})
    assert removed(found)[0] == pytest.approx(inside, abs=1)


@pytest.mark.parametrize("shape", ["box", "ellipse"])
@pytest.mark.parametrize(
    ("word", "frame"), [("galactic", "galactic"), ("ecliptic", "barycentricmeanecliptic")]
)
def test_a_regions_angle_is_in_its_own_frame(tmp_path, shape, word, frame):
    centre = SkyCoord(*STAR, unit="deg").transform_to(frame)
    offsets = SkyCoord(GALAXIES.ra, GALAXIES.dec, unit="deg").transform_to(centre.skyoffset_frame())
    turned = (-offsets.lon.arcmin + 1j * offsets.lat.arcmin) * np.exp(-1j * np.radians(30))
    x, y = abs(turned.real) / 12, abs(turned.imag)
    inside, sizes = (np.maximum(x, y), "24',2'") if shape == "box" else (np.hypot(x, y), "12',1'")
    where = f"{centre.spherical.lon.deg},{centre.spherical.lat.deg}"
    ds9(f"{word}\n-{shape}({where},{sizes},30)")(tmp_path / "mask")
    kept = GALAXIES[abs(inside - 1) > 0.01]
    found = run(kept, tmp_path / "out", QUICK | {"input.mask": tmp_path / "mask"})
    assert removed(found)[0] == (inside < 0.99).sum()


def test_a_mask_that_is_the_wrong_way_round_is_noticed(tmp_path):
    ds9("icrs\ncircle(150.03,32.04,2.5')")(tmp_path / "mask")
    found = run(GALAXIES, tmp_path / "out", QUICK | {"input.mask": tmp_path / "mask"})
    assert "removes 94% of the data" in found.warnings[0] and "mask_marks=bad" in found.warnings[0]


@pytest.mark.parametrize("shear", [False, True])
def test_a_galactic_map_has_its_halo_at_the_right_ra_and_dec(tmp_path, shear):
    kappa = hp.reorder(simulate_sky(64, [Halo(40, 20, 1.0, 120)], seed=0), n2r=True)
    if shear:
        sheared(kappa, tmp_path / "sky.fits", sigma=0.01)
    else:
        hp.write_map(tmp_path / "sky.fits", kappa)
    fits.setval(tmp_path / "sky.fits", "COORDSYS", value="Galactic", ext=1)
    settings = (
        QUICK
        | {"patches.nside": 1, "prior.kind": "gaussian"}
        | ({"input.noise": 0.01} if shear else {})
    )
    rotated = (
        run(tmp_path / "sky.fits", tmp_path / "out", settings).table("peaks").nlargest(1, "snr")
    )
    where = SkyCoord(40, 20, unit="deg", frame="galactic").icrs
    assert arcmin_between(rotated, where.ra.deg, where.dec.deg) < 30
    as_given = run(
        tmp_path / "sky.fits", tmp_path / "out", settings | {"input.assume_equatorial": True}
    )
    as_given = as_given.table("peaks").nlargest(1, "snr")
    assert arcmin_between(as_given, 40, 20) < 30
    assert rotated.kappa_smooth.item() == pytest.approx(as_given.kappa_smooth.item(), rel=0.1)
