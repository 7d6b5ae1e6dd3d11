"""n(z) files, and the redshifts of known objects, in the forms in which they are published."""

import numpy as np
import pandas as pd
import pytest
import sacc
from astropy.io import fits
from astropy.table import Table

from massdist.errors import InputError
from massdist.inputs.catalogues.positions import read_positions
from massdist.inputs.redshifts import read_redshifts

EDGES = np.linspace(0, 3, 61)
Z, MEANS = (EDGES[1:] + EDGES[:-1]) / 2, [0.6, 1.1]
BINS = [np.exp(-(((Z - mean) / 0.15) ** 2)) for mean in MEANS]


def means(*given, table=None):
    given = [each if isinstance(each, float) else str(each) for each in given]
    return [each.mean for each in read_redshifts(given, table).distributions]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", [Z]),
        ("z bin1 bin2", [Z]),
        ("binstart, and then the density of each", [EDGES[:-1]]),
        ("z_min n1 n2", [EDGES[:-1]]),
        ("", [EDGES[:-1], EDGES[1:]]),
        ("", [EDGES[:-1], Z, EDGES[1:]]),
        ("Z_LOW Z_HIGH Z_MID BIN1 BIN2", [EDGES[:-1], EDGES[1:], Z]),
    ],
)
def test_text_may_give_the_middles_the_starts_or_the_edges(tmp_path, header, columns):
    np.savetxt(path := tmp_path / "nz.txt", np.transpose([*columns, *BINS]), header=header)
    assert means(path) == pytest.approx(MEANS, abs=1e-4)


def test_a_spreadsheet_with_an_index_errors_and_falling_rows(tmp_path):
    table = pd.DataFrame({"z": Z, "n(z)": 1e4 * BINS[0], "n_err": 1.0})[::-1]
    table.to_csv(path := tmp_path / "nz.csv", sep=";", decimal=",")
    assert means(path) == pytest.approx(MEANS[:1], abs=1e-4)


@pytest.mark.parametrize(
    "columns",
    [
        {"bin10": BINS[1], "bin2": BINS[0]},
        {"near": BINS[0], "far": BINS[1]},
        {"0.43-0.9": BINS[0], "0.9-1.3": BINS[1]},
    ],
)
def test_numbered_columns_go_in_the_order_of_their_numbers(tmp_path, columns):
    pd.DataFrame({"z": Z} | columns).to_csv(path := tmp_path / "nz.csv", index=False)
    assert means(path) == pytest.approx(MEANS, abs=1e-4)


@pytest.mark.parametrize("numbers", [(2, 10), (0.43, 0.9)])
def test_files_go_in_the_order_of_their_numbers_and_mix_with_redshifts(tmp_path, numbers):
    for number, density in zip(numbers, BINS, strict=True):
        np.savetxt(tmp_path / f"z{number}.asc", np.transpose([Z, density]))
    assert means(0.2, tmp_path / "z*.asc") == pytest.approx([0.2, *MEANS], abs=1e-4)


@pytest.mark.parametrize("form", ["fits", "hdf5"])
def test_saccs_sources_are_told_from_its_lenses(tmp_path, form):
    data = sacc.Sacc()
    data.add_tracer("NZ", "lens_0", Z, BINS[0], quantity="galaxy_density")
    for number in (1, 0):
        data.add_tracer("NZ", f"source_{number}", Z, BINS[number], quantity="galaxy_shear")
    data.add_data_point("galaxy_shear_cl_ee", ("source_0", "source_0"), 1.0, ell=100)
    getattr(data, f"save_{form}")(str(path := tmp_path / "data.sacc"))
    assert means(path) == pytest.approx(MEANS, abs=1e-4)
    assert means(path, table="source_1") == pytest.approx(MEANS[1:], abs=1e-4)


def test_a_file_of_two_surveys_asks_which(tmp_path):
    tables = [
        fits.BinTableHDU(Table({"Z_MID": Z, "BIN1": density}), name=name)
        for name, density in zip(("nz_a", "nz_b"), BINS, strict=True)
    ]
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(path := tmp_path / "2pt.fits")
    for table in (None, "nz_c"):
        with pytest.raises(InputError, match=r'(?is)"nz_a", "nz_b".*redshift\.table'):
            means(path, table=table)
    assert means(path, table="nz_b") == pytest.approx(MEANS[1:], abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ([BINS[0], Z], "first column"),
        ([1000 * Z, BINS[0]], "first column"),
        ([Z, 0 * Z], "zero or negative"),
        ([Z, BINS[0] - 0.1], "zero or negative"),
        ([Z, np.where(Z > 2, np.nan, 1)], "missing"),
        ([Z[:2], Z[:2]], "three rows"),
        ([np.linspace(0, 3, 30000)] * 2, "histogram"),
    ],
)
def test_what_is_no_distribution_is_refused(tmp_path, columns, words):
    np.savetxt(path := tmp_path / "nz.txt", np.transpose(columns))
    with pytest.raises(InputError, match=words):
        means(path)


@pytest.mark.realdata
def test_the_surveys_own_files(public_data):
    folder = public_data / "nz"
    kids = means(folder / "kids1000.fits")
    assert kids == pytest.approx([0.26, 0.40, 0.56, 0.79, 0.98], abs=0.01)  # Hildebrandt et al.
    assert means(folder / "kids1000_z*.asc") == pytest.approx(kids, abs=2e-3)
    assert len(means(folder / "des_y3_and_kids1000_2pt.fits", table="nz_source_des")) == 4
    assert (np.diff(means(folder / "hsc_y1.fits")) > 0.2).sum() == 3
    assert len(means(folder / "lsst_y1_source.txt")) == 1


@pytest.mark.parametrize(
    "text",
    [
        "name,ra,dec,z_err,z\nA,10.5,1.5,0.01,0.3\nB,11.5,2.5,0.01,-1\n",
        "name,ra,dec,z_spec,z_cl\nA,10.5,1.5,-1,0.3\nB,11.5,2.5,-1,99\n",
        "name,ra,dec,Redshift\nA,10.5,1.5,0.3\nB,11.5,2.5,unknown\n",
        "name;ra;dec;z\nA;10,5;1,5;0,3\nB;11,5;2,5;\n",
        "# column 1: ID\n# column 2: Name\n# column 3: RA [deg]\n# column 4: Dec [deg]\n"
        "# column 5: error of the redshift\n# column 6: photometric redshift\n"
        "1 A 10.5 1.5 0.01 0.3\n2 B 11.5 2.5 0.01 0\n",
    ],
)
def test_known_objects_have_their_redshifts_or_none(tmp_path, text):
    (path := tmp_path / "known.txt").write_text(text)
    known = read_positions(str(path))
    assert (known.names.tolist(), known.ra.tolist()) == (["A", "B"], [10.5, 11.5])
    np.testing.assert_array_equal(known.z, [0.3, np.nan])


@pytest.mark.realdata
def test_published_lists_of_clusters(public_data):
    camira = read_positions(str(public_data / "camira_hsc_deep.tbl"))
    assert (camira.ra.size, camira.names[0], camira.z[0]) == (268, "HSCJ021511-050339", 0.76)
    assert read_positions(str(public_data / "cosmos_groups_george2011.csv")).z[0] == 0.361
