"""The forms in which archives and journals give out tables and footprints."""

import json

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

from massdist.errors import InputError
from massdist.inputs.catalogues.positions import read_positions
from massdist.inputs.detect import describe_mask
from massdist.inputs.settings import InputSettings
from massdist.sky.outlines import in_moc
from tests.inputs.helpers import galaxies, read

GALAXIES = pd.DataFrame(galaxies(60))


def hats_table(folder, kind, rows):
    for pixel, part in enumerate((rows[:5], rows[5:])):
        (home := folder / "dataset/Norder=1/Dir=0").mkdir(parents=True, exist_ok=True)
        part.to_parquet(home / f"Npix={pixel}.parquet")
    rows[:2].to_parquet(folder / "dataset/data_thumbnail.parquet")
    (folder / "hats.properties").write_text(f"#HATS\r\ndataproduct_type = {kind}\r\n")


def test_a_hats_collection_gives_each_galaxy_once(tmp_path):
    hats_table(tmp_path / "main", "object", GALAXIES)
    hats_table(tmp_path / "main_10arcs", "margin", GALAXIES[:9])
    assert read(tmp_path).totals["rows"] == read(tmp_path / "main").totals["rows"] == 60
    hats_table(tmp_path / "other", "object", GALAXIES[:20])
    (described := tmp_path / "collection.properties").write_text("hats_primary_table_url=main\n")
    assert read(tmp_path).totals["rows"] == read(described).totals["rows"] == 60
    assert read(tmp_path / "main_10arcs").totals["rows"] == 9
    for elsewhere in ("../main", "absent", ""):
        described.write_text(f"hats_primary_table_url={elsewhere}\n")
        with pytest.raises(InputError, match="Name the folder of its galaxies"):
            read(tmp_path)


CELLS = {3: [4, 5, 6, 700], 5: [9000, 12287]}


def text(content, encoding="utf-8"):
    return lambda path: path.write_text(content, encoding=encoding)


def table(ordering, dtype, finest):
    runs = [(c << 2 * (finest - o), c + 1 << 2 * (finest - o)) for o in CELLS for c in CELLS[o]]
    uniq = [4 ** (order + 1) + cell for order in CELLS for cell in CELLS[order]]
    values = np.array(np.ravel(runs) if ordering == "RANGE" else uniq, dtype)
    return fits.BinTableHDU(Table({ordering: values}), fits.Header({"ORDERING": ordering})).writeto


@pytest.mark.parametrize(
    "write",
    [
        text("3/4-6 700 5/9000\n12287 8/\n"),
        text("#MOCORDER 5\r\n3/4,5,6,700\r\n5/9000,12287\r\n", "utf-8-sig"),
        text("s3/4-6 700 5/9000 12287", "utf-16"),
        text(json.dumps(CELLS | {8: []}, indent=1)),
        text(f"#MOCORDER 5\n{json.dumps(CELLS)}"),
        text(json.dumps({"s": CELLS})),
        table("RANGE", "i8", 29),
        table("RANGE", "i4", 13),
        table("RANGE", "i2", 5),
        table("NUNIQ", "i4", 13),
    ],
)
def test_every_form_of_moc_holds_the_same_sky(tmp_path, write):
    write(tmp_path / "moc")
    ranges = describe_mask(InputSettings(mask=str(tmp_path / "moc"))).arrays["ranges"]
    every = np.arange(12 * 32**2)
    held = in_moc(ranges, np.transpose(hp.pix2vec(32, every, nest=True)))
    np.testing.assert_array_equal(held, np.isin(every // 16, CELLS[3]) | np.isin(every, CELLS[5]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t61/1 s3/4", "of time"),
        ('[{"t": {"61": [1]}, "s": {"3": [4]}}]', "of time"),
        ("3/768", "damaged"),
        ("3/9-4", "damaged"),
        ("30/1", "damaged"),
        ("8/", "empty"),
        ('{"3": [1, 2', "damaged"),
    ],
)
def test_a_moc_that_is_no_footprint_is_refused(tmp_path, content, words):
    (tmp_path / "moc").write_text(content)
    with pytest.raises(InputError, match=words):
        describe_mask(InputSettings(mask=str(tmp_path / "moc")))


MRT_HEADER = f"""Title: Shapes
{"=" * 80}
Byte-by-byte Description of file: table.dat
{"-" * 80}
   Bytes Format Units  Label Explanations
{"-" * 80}
   1-  2 I2     h      RAh   Hour
   4-  5 I2     min    RAm   Minute
   7- 13 F7.4   s      RAs   Second
      15 A1     ---    DE-   Sign
  16- 17 I2     deg    DEd   Degree
  19- 20 I2     arcmin DEm   Arcminute
  22- 27 F6.3   arcsec DEs   Arcsecond
  29- 35 F7.4   ---    e1    First component
  37- 43 F7.4   ---    e2    Second component
{"-" * 80}
"""


@pytest.mark.parametrize("form", ["ascii.mrt", "votable", "ascii.csv"])
def test_a_journals_split_positions(tmp_path, form):
    sky = SkyCoord(GALAXIES.ra, GALAXIES.dec, unit="deg")  # half have a Dec of −00
    ra = sky.ra.to_string("hour", sep=" ", precision=4, pad=True)
    dec = sky.dec.to_string(sep=" ", precision=3, pad=True, alwayssign=True)
    rows = map("{} {} {:7.4f} {:7.4f}\n".format, ra, dec, GALAXIES.e1, GALAXIES.e2)
    (path := tmp_path / "table").write_text(MRT_HEADER + "".join(rows))
    if form != "ascii.mrt":
        Table.read(path, format="ascii.mrt").write(path, format=form, overwrite=True)
    for found in (read(tmp_path / "table").columns, vars(read_positions(str(tmp_path / "table")))):
        for name in ("ra", "dec"):
            np.testing.assert_allclose(found[name], GALAXIES[name], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    "rows",
    [
        "RA,Dec\n10 00.5,-00 30",
        "RA,Dec\n10:00.5,-00:30",
        "RA,Dec\n10h00.5m,-0d30.0m",
        "RAh,RAm,DEd,DEm\n10,0.5,-00,30",
        "RAh,RAm,DE.,DEd,DEm\n10,0.5,-,0,30",
        "RAh,RAm,Decd,Decm,Dec_sign\n10,0.5,0,30,-",
        "RAh,RAm,hemisphere,DEd,DEm\n10,0.5,-,0,30",
    ],
)
def test_positions_without_seconds(tmp_path, rows):
    (tmp_path / "objects.csv").write_text(f"{rows}\n")
    found = read_positions(str(tmp_path / "objects.csv"))
    assert (found.ra[0], found.dec[0]) == pytest.approx((150.125, -0.5))
