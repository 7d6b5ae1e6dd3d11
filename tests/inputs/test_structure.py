"""What a file says of itself: units, masks, links, vectors, partitions, frames and checksums."""

import bz2
import gzip
import lzma

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pytest
from astropy import units
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from hypothesis import given
from hypothesis import strategies as st

import massdist as md
from massdist.inputs.catalogues.memory import parquet_bytes
from massdist.inputs.formats import compression
from massdist.sky.grids import FlatGrid, sky_positions
from tests.inputs.helpers import assert_columns, galaxies, load, read, save

BY_ASTROPY = {
    "fits": {"format": "fits"},
    "masks.fits": {"format": "fits", "serialize_method": "data_mask"},
    "parquet": {"format": "parquet"},
    "hdf5": {"format": "hdf5", "path": "data", "serialize_meta": True},
    "ecsv": {"format": "ascii.ecsv"},
    "comma.ecsv": {"format": "ascii.ecsv", "delimiter": ","},
    "ipac": {"format": "ascii.ipac"},
    "vot": {"format": "votable"},
    "binary.vot": {"format": "votable", "tabledata_format": "binary2"},
    "mrt": {"format": "ascii.mrt"},
}
SEPARATORS = {"tsv": "\t", "csv": ",", "ssv": ";", "psv": "|"}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("form", [*BY_ASTROPY, *SEPARATORS, "memory", "feather"])
@given(
    unit=st.sampled_from(["deg", "rad", "arcmin", "arcsec", "hourangle"]),
    masked=st.sets(st.integers(0, 19), max_size=5),
    words=st.sampled_from(["tile 7", "a", "3 C 273", "x_1 b"]),
    squeeze=st.sampled_from([bytes, gzip.compress, bz2.compress, lzma.compress]),
)
def test_every_format_gives_back_the_same_galaxies(
    tmp_path_factory, form, unit, masked, words, squeeze
):
    expected, path = galaxies(20), tmp_path_factory.mktemp("formats") / "galaxies"
    unit = (
        "deg"
        if unit == "hourangle" and form not in ("ecsv", "parquet", "memory", *SEPARATORS)
        else unit
    )
    table, mask = Table(expected), np.isin(np.arange(20), list(masked))
    table.add_column(words.replace(" ", "_") if form == "ipac" else words, 2, "note")
    table["ra"] = (expected["ra"] * units.deg).to(unit)
    table["dec"] = (expected["dec"] * units.deg).to("deg" if unit == "hourangle" else unit)
    table["e1"] = MaskedColumn(expected["e1"], mask=mask)
    if form in BY_ASTROPY:
        table.write(path, **BY_ASTROPY[form])
    elif form in SEPARATORS:
        names = {name: f"{name} [{table[name].unit}]" for name in ("ra", "dec")}
        table.to_pandas().rename(columns=names).to_csv(path, sep=SEPARATORS[form], index=False)
    else:
        path.write_bytes(parquet_bytes(table))
        if form == "feather":
            pyarrow.feather.write_feather(pa.parquet.read_table(path), path, chunksize=7)
    path.write_bytes(squeeze(path.read_bytes()))
    assert_columns(read(path).columns, {n: v[~mask] for n, v in expected.items()}, atol=1e-8)


def test_a_row_of_units_and_sexagesimal_cells_between_tabs(tmp_path):
    rows = ["RAJ2000\tDEJ2000\te1\te2", '"h:m:s"\t"d:m:s"\t \t ', "---\t---\t---\t---"]
    (tmp_path / "t").write_text("\n".join([*rows, "10 00 30.0\t-00 30 00\t0.1\t0.2\n"]))
    found = read(tmp_path / "t")
    assert (found.columns["ra"], found.columns["dec"], found.dropped) == (150.125, -0.5, {})


@pytest.mark.parametrize("virtual", [False, True])
def test_hdf5_columns_in_another_file_are_read_watched_and_missed(tmp_path, virtual):
    columns = galaxies()
    other = save(tmp_path, "hdf5-group", {"w": columns["weight"]}, "weights")
    path = save(tmp_path, "hdf5-group", {n: v for n, v in columns.items() if n != "weight"})
    with h5py.File(path, "a") as file:
        if virtual:
            layout = h5py.VirtualLayout((50,), "f8")
            layout[:] = h5py.VirtualSource(other.name, "w", (50,))
            file.create_virtual_dataset("weight", layout)
        else:
            file["weight"] = h5py.ExternalLink(other.name, "w")
    assert_columns(read(path).columns, columns)
    assert str(other) in load(path)[0].urls
    other.unlink()
    with pytest.raises(md.InputError, match=r"kept in weights.*Put that file beside it"):
        load(path)


@pytest.mark.parametrize("form", ["fits", "parquet", "hdf5", "vot"])
def test_a_vector_holds_both_components(tmp_path, form):
    columns = galaxies()
    table = Table({n: columns[n] for n in ("ra", "dec", "weight")})
    table["g"] = table["other"] = np.c_[columns["e1"], columns["e2"]]
    table.write(tmp_path / "t", **BY_ASTROPY[form])
    assert_columns(read(tmp_path / "t").columns, columns)
    assert_columns(read(tmp_path / "t", columns={"e1": "other[0]"}).columns, columns)


def test_a_folder_is_a_data_set_whose_keys_are_columns(tmp_path):
    table = pd.DataFrame(galaxies()).assign(zbin=np.arange(50) % 3, field=["a b", "c"] * 25)
    (tmp_path / "hats").mkdir()
    table.to_parquet(tmp_path / "hats/dataset", partition_cols=["zbin", "field"])
    (tmp_path / "hats/partition_info.csv").write_text("Norder,Npix\n1,2\n")
    assert read(tmp_path / "hats").totals["rows"] == 50
    found = read(tmp_path / "hats", select={"zbin": {"in": [0, 2]}, "field": "a b"})
    assert sorted(found.columns["ra"]) == sorted(table.query("zbin != 1 and field == 'a b'").ra)


def test_the_chips_of_an_ldac_file_are_joined(tmp_path):
    table = Table(galaxies())
    chips = [fits.BinTableHDU(part, name="LDAC_OBJECTS") for part in (table[:20], table[20:])]
    fits.HDUList([fits.PrimaryHDU(), *chips]).writeto(tmp_path / "t.cat")
    assert_columns(read(tmp_path / "t.cat").columns, galaxies())


@pytest.mark.parametrize(
    ("name", "angle", "shape"),
    [
        ("THETA_J2000", 90, 1),
        ("THETA_J2000", -45, 1j),
        ("THETA_IMAGE", 45, 1j),
        ("THETA_IMAGE", -90, -1),
    ],
)
def test_axes_and_an_angle_make_a_shape(tmp_path, name, angle, shape):
    columns = {"ra": [10.0], "dec": [50.0], "A_WORLD": [3.0], "B_WORLD": [1.0], name: [angle]}
    found = read(save(tmp_path, "fits", columns)).columns
    assert found["e1"] + 1j * found["e2"] == pytest.approx(shape / 2)


@pytest.mark.parametrize(
    ("select", "kept"),
    [
        ({"flags": 0}, [0, 3]),
        ({"good": True}, [0, 1]),
        ({"kind": "gal"}, [0, 2, 3]),
        ({"kind": ["star", "qso"]}, [1]),
        ({"s2n": [10, np.inf]}, [1, 2]),
        ({"z": 0.1}, [0]),
        ({"flags": [0, 1, 4]}, [0, 1, 3]),
        ({"flags": [1, 4]}, [1, 2]),
        ({"flags": {"in": [1, 4]}}, [1]),
    ],
)
@pytest.mark.parametrize("form", ["fits", "parquet", "csv"])
def test_cuts(tmp_path, form, select, kept):
    columns = galaxies(4) | {"flags": [0, 1, 2, 0], "good": [True, True, False, False]}
    columns |= {"kind": ["gal", "star", "gal", "gal"], "s2n": [9, 10, 1e9, np.nan]}
    found = read(
        save(tmp_path, form, columns | {"z": np.float32([0.1, 0.2, 0.3, 0.4])}), select=select
    )
    assert found.columns["ra"].tolist() == columns["ra"][kept].tolist()


def test_two_doubts_are_one_message(tmp_path):
    columns = galaxies() | {"X_WORLD": np.zeros(50), "Y_WORLD": np.ones(50)}
    with pytest.raises(md.InputError, match=r"columns.ra=X_WORLD --set input.columns.dec=Y_WORLD"):
        load(save(tmp_path, "fits", columns))


@pytest.mark.parametrize("image", [False, True])
def test_an_altered_byte_fails_the_checksum(tmp_path, image):
    hdu = fits.ImageHDU(np.ones((30, 30))) if image else fits.BinTableHDU(Table(galaxies()))
    hdu.writeto(path := tmp_path / "t.fits", checksum=True)
    (load if image else read)(path)
    data = bytearray(path.read_bytes())
    data[2 * 2880 + 7] ^= 1
    path.write_bytes(data)
    with pytest.raises(md.InputError, match="fails its checksum"):
        (load if image else read)(path)


@pytest.mark.parametrize("squeeze", [gzip.compress, bz2.compress, lzma.compress])
def test_a_file_that_expands_too_far_is_refused_before_it_is_parsed(tmp_path, monkeypatch, squeeze):
    monkeypatch.setattr(compression, "ALWAYS_ALLOWED", 10**6)
    (tmp_path / "t").write_bytes(squeeze(b"ra,dec,e1,e2\n" + b"1,2,0.1,0.1\n" * 200_000))
    with pytest.raises(md.InputError, match=r"expands to over .* decompress it first"):
        load(tmp_path / "t")


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"SQLite format 3", "SQLite"), (b'[{"ra": 1, "dec": 2}]', "JSON"), (b"root\0", "ROOT")],
)
def test_a_form_that_is_not_read_is_named(tmp_path, start, name):
    (tmp_path / "t").write_bytes(start)
    with pytest.raises(md.InputError, match=name):
        load(tmp_path / "t")


def header(**more):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150.0, "CRVAL2": 2.0}
    return fits.Header(cards | {"CRPIX1": 9, "CRPIX2": 9, "CDELT1": -0.01, "CDELT2": 0.01} | more)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "cards",
    [
        {"EPOCH": 1950.0},
        {"PC01_01": 0.8, "PC01_02": -0.6, "PC02_01": 0.6, "PC02_02": 0.8},
        {"PC001001": 0.8, "PC001002": -0.6, "PC002001": 0.6, "PC002002": 0.8},
        {"CTYPE1": "GLON-TAN", "CTYPE2": "GLAT-TAN"},
    ],
)
def test_a_map_lies_where_astropy_puts_it(tmp_path, cards):
    fits.writeto(tmp_path / "m.fits", np.ones((20, 20)), header(**cards))
    expected = WCS(header(**cards)).pixel_to_world(19, 0).icrs
    found = sky_positions(FlatGrid((20, 20), None, load(tmp_path / "m.fits").wcs), (0, 19))
    np.testing.assert_allclose(np.ravel(found), [expected.ra.deg, expected.dec.deg], atol=1e-7)


def test_pixels_are_judged_by_their_shape_on_the_sky(tmp_path):
    cards = header(CTYPE1="RA---CAR", CTYPE2="DEC--CAR", CRVAL2=0.0, CRPIX2=-5990)
    fits.writeto(tmp_path / "m.fits", np.ones((20, 20)), cards)
    with pytest.raises(md.InputError, match=r"0.3.*by 0.6′ on the sky|0.29.*by 0.6′ on the sky"):
        load(tmp_path / "m.fits")


def test_healsparse_says_which_field_marks_valid_pixels(tmp_path):
    sparse = pytest.importorskip("healsparse")
    layout = [("ngal", "i4"), ("kappa", "f4")]
    stored = sparse.HealSparseMap.make_empty(8, 64, layout, primary="ngal", sentinel=0)
    stored[np.arange(4)] = np.array([(1, 0.1), (0, 0.2), (3, 0.0), (0, 0.4)], layout)
    stored.write(str(tmp_path / "m.hsp"))
    assert read(tmp_path / "m.hsp").columns["pixel"].tolist() == [0, 2]
