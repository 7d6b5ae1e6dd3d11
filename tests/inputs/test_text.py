"""Text as people save it gives the clean file's rows, or a message."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

from massdist.errors import InputError
from tests.inputs.helpers import assert_columns, read

HEADER = "ra,dec,e1,e2\n"
ROWS = "150.5,-0.25,0.125,-0.5\n151.25,2.5,-0.25,0.375\n"
CLEAN = HEADER + ROWS
SPACED = ROWS.replace(",", "   ")
EXPECTED = {
    "ra": [150.5, 151.25],
    "dec": [-0.25, 2.5],
    "e1": [0.125, -0.25],
    "e2": [-0.5, 0.375],
    "weight": [1, 1],
}


@pytest.fixture
def parse(tmp_path):
    def parse(content, **settings):
        (tmp_path / "a.txt").write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / "a.txt", **settings)

    return parse


SPELLINGS = {
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "code page": f"Größe, 1°\n{CLEAN}".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "title": f"Shapes, from, our, run\n\n{CLEAN}",
    "title with numbers": f"Field 12 of 2024\nra dec e1 e2\n{SPACED}",
    "hash header": f"# made by hand\n# ra dec e1 e2\n# deg deg - -\n{SPACED}",
    "hash and tab": "#\t" + CLEAN.replace(",", "\t"),
    "sextractor": "# 1 X_WORLD x [deg]\n# 2 Y_WORLD y [deg]\n# 3 E1\n# 4 E2\n" + SPACED,
    "units in names": f"RA [deg]  Dec [deg]  e_1  e_2\n{SPACED}",
    "blank rows": CLEAN.replace("\n", "\n\n,,,\n  \n"),
    "comments": CLEAN.replace("\n", "\n# 1,2,3,4\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "padded": CLEAN.replace(",", " , "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "true minus": CLEAN.replace("-", "−"),
    "fortran": CLEAN.replace("150.5", "+1.505D+02"),
    "joined files": CLEAN.replace("\n151", f"\n\ufeff{HEADER}151"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_table(parse, spelling):
    chunk = parse(SPELLINGS[spelling])
    assert_columns(chunk.columns, EXPECTED)
    assert chunk.dropped == {}


def test_a_file_with_no_header_has_numbered_columns(parse):
    with pytest.raises(InputError, match=r'"col4"(?s:.*)input\.columns\.ra'):
        parse(SPACED)
    columns = {"ra": "col1", "dec": "col2", "e1": "col3", "e2": "col4"}
    assert_columns(parse(SPACED, columns=columns).columns, EXPECTED)


def test_a_row_of_totals_is_no_galaxy(parse):
    chunk = parse(f"id,{HEADER}a,1,2,1,0\nb,3,4,0,1\nTotal,4,6,1,1\n")
    assert chunk.columns["ra"].tolist() == [1, 3]


def test_a_named_encoding(parse):
    content = CLEAN.replace("e1", "форма").encode("cp1251")
    assert_columns(parse(content, encoding="cp1251", columns={"e1": "форма"}).columns, EXPECTED)


@pytest.mark.parametrize(
    "row", ["1,2,,0", "1,2,NA,0", "#N/A,2,0,0", "nan,nan,nan,nan", "1,2,inf,0"]
)
def test_missing_values_are_counted(parse, row):
    chunk = parse(f"{HEADER}{row}\n{ROWS}")
    assert_columns(chunk.columns, EXPECTED)
    assert chunk.dropped == {"missing or NaN value": 1}


@pytest.mark.parametrize(
    ("ra", "dec"),
    [("04:54:03.9", "-00:30:12.5"), ("4 54 03.9", "+02 53 26"), ("4h54m03.9s", "-2d53m26s")],
)
def test_sexagesimal_positions(parse, ra, dec):
    expected = SkyCoord(ra, dec, unit=("hourangle", "deg"))
    columns = parse(f"{HEADER}{ra},{dec},0.1,0.2\n").columns
    np.testing.assert_allclose(columns["ra"], expected.ra.deg, rtol=1e-14)
    np.testing.assert_allclose(columns["dec"], expected.dec.deg, rtol=1e-14)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (f"ra dec e1 e2\n{SPACED}150 0.1 0.2\n", "line 4 has 3 fields"),
        (f"{CLEAN}150,1,0,1,0.2\n", "line 4 has 5 fields"),
        (f"{CLEAN}150,1,0.1x,0.2\n", "'0.1x' in row 3"),
        (f'{CLEAN}150,1,"1,234",0.2\n', "'1,234' in row 3"),
        (SPELLINGS["decimal commas"] + "150;1;1.234;0,2\n", "'1.234' in row 3"),
        (f"{CLEAN}dec,ra,e1,e2\n1,2,0,0\n", "another order"),
        ("ra,dec,e1,e2,e1\n1,2,0,0,0.5\n", "one name"),
        (f"# id ra dec e1 e2\n{SPACED}", "line 2 has 4 fields, but the table has 5"),
        (f"{CLEAN}\0\0\0", "NUL"),
        (HEADER, "no galaxies"),
        ("", "is empty"),
        ("Dear colleague,\nhere are the shapes.\n", "no table of numbers"),
    ],
)
def test_doubtful_text_is_refused(parse, content, message):
    with pytest.raises(InputError, match=message):
        parse(content)
