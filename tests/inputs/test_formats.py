"""The same galaxies come out of every format."""

import gzip
import pickle

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table

from massdist.errors import InputError
from massdist.inputs.chunk import CHUNK_ROWS
from tests.inputs.helpers import WRITERS, assert_columns, galaxies, gather, load, read, save


@pytest.mark.parametrize("zipped", [False, True])
@pytest.mark.parametrize("form", WRITERS)
def test_every_format_gives_the_same_rows(tmp_path, form, zipped):
    path = save(tmp_path, form, galaxies())
    if zipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    (catalogue,) = load(path)
    copy = pickle.loads(pickle.dumps(catalogue))
    assert repr(copy) == repr(load(path)[0])
    assert_columns(gather(copy).columns, galaxies())


@pytest.mark.parametrize("form", WRITERS)
def test_a_file_without_rows_may_be_one_of_several(tmp_path, form):
    save(tmp_path, form, galaxies(0), "a")
    save(tmp_path, form, galaxies(), "b")
    assert_columns(read(tmp_path / "*").columns, galaxies())


@pytest.mark.parametrize("form", ["fits", "hdf5-group", "parquet"])
def test_big_files_come_in_parts_that_hold_each_row_once(tmp_path, form):
    count = CHUNK_ROWS + 1001
    ra = np.arange(count, dtype="f4") / 2**13
    zeros = np.zeros(count, "i2")
    (catalogue,) = load(save(tmp_path, form, {"ra": ra, "dec": zeros, "kappa": zeros}))
    assert (catalogue.rows, catalogue.parts) == (count, 2)
    np.testing.assert_array_equal(gather(catalogue).columns["ra"], ra)


def test_a_long_text_file_streams_without_losing_a_row(tmp_path):
    expected = galaxies(30_000)
    (catalogue,) = load(save(tmp_path, "csv", expected))
    blocks = [block["ra"] for block in catalogue.table.read(["ra"], 0, step=100)]
    assert len(blocks) > 1
    np.testing.assert_array_equal(pa.concat_arrays(blocks).cast("float64"), expected["ra"])


def test_scaled_and_null_integers_in_fits(tmp_path):
    table = Table(galaxies(3))
    table["e1"] = MaskedColumn(np.array([100, -200, 7], "i2"), mask=[0, 0, 1], fill_value=32767)
    table["weight"] = np.array([1, 60_000, 3], "u2")
    table.write(tmp_path / "a.fits")
    fits.setval(tmp_path / "a.fits", "TSCAL3", value=0.001, ext=1)
    chunk = read(tmp_path / "a.fits")
    np.testing.assert_allclose(chunk.columns["e1"], [0.1, -0.2])
    np.testing.assert_array_equal(chunk.columns["weight"], [1, 60_000])
    assert chunk.dropped == {"missing or NaN value": 1}


def test_unneeded_fits_columns_of_any_type_are_stepped_over(tmp_path):
    odd = [
        fits.Column("bits", "11X", array=np.ones((50, 11), bool)),
        fits.Column("pdf", "7E", array=np.ones((50, 7))),
        fits.Column("ragged", "PJ()", array=[[1] * (n % 3) for n in range(50)]),
        fits.Column("good", "L", array=np.arange(50) < 10),
    ]
    needed = [fits.Column(name, "D", array=values) for name, values in galaxies().items()]
    fits.BinTableHDU.from_columns(odd + needed).writeto(tmp_path / "a.fits")
    chunk = read(tmp_path / "a.fits", select={"good": (1, 1)})
    assert_columns(chunk.columns, {name: values[:10] for name, values in galaxies().items()})
    with pytest.raises(InputError, match=r'could be any of "pdf\[0\]"'):
        load(tmp_path / "a.fits", columns={"weight": "pdf"})


@pytest.mark.parametrize("card", [b"OBSERVER= M\xfcller 'x", b"bad key = = 1.2.3", b"SEEING  ="])
def test_a_malformed_fits_card_does_no_harm(tmp_path, card):
    Table(galaxies(), meta={"SPARE": 1}).write(path := tmp_path / "a.fits")
    data = path.read_bytes()
    start = data.index(b"SPARE   =")
    path.write_bytes(data[:start] + card.ljust(80) + data[start + 80 :])
    assert_columns(read(path).columns, galaxies())


@pytest.mark.parametrize("form", ["fits", "parquet", "hdf5-group", "npy", "npz"])
def test_a_truncated_file_is_refused(tmp_path, form):
    path = save(tmp_path, form, galaxies(1000))
    path.write_bytes(path.read_bytes()[:-5000])
    with pytest.raises(InputError, match=path.name):
        read(path)


def test_several_tables_need_choosing_unless_one_has_positions(tmp_path):
    def hdu(name, columns):
        return fits.BinTableHDU(Table(columns), name=name)

    hdus = [fits.PrimaryHDU(), hdu("INFO", {"x": [1]}), hdu("NEAR", galaxies())]
    fits.HDUList(hdus).writeto(tmp_path / "one.fits")
    assert_columns(read(tmp_path / "one.fits").columns, galaxies())
    fits.HDUList([*hdus, hdu("FAR", galaxies(seed=1))]).writeto(tmp_path / "two.fits")
    with pytest.raises(InputError, match=r'"FAR"(?s:.*)input\.table'):
        load(tmp_path / "two.fits")
    for table in ("far", 3):
        assert_columns(read(tmp_path / "two.fits", table=table).columns, galaxies(seed=1))


def test_choosing_an_hdf5_group(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for seed, group in enumerate(("sheared", "unsheared")):
            file.create_group(f"catalog/{group}").update(galaxies(seed=seed))
    found = read(tmp_path / "a.h5", table="/catalog/unsheared")
    assert_columns(found.columns, galaxies(seed=1))


def test_parquet_nulls_and_float32(tmp_path):
    table = pa.table(galaxies(3) | {"e1": pa.array([0.5, None, 0.25], pa.float32())})
    pq.write_table(table, tmp_path / "a.parquet")
    assert read(tmp_path / "a.parquet").columns["e1"].tolist() == [0.5, 0.25]


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.pkl"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = np.full((9, 9), _Trap(tmp_path / "sprung"))
    write = {"a.npy": np.save, "a.npz": np.savez, "a.pkl": lambda p, a: pd.to_pickle(a, p)}[name]
    write(tmp_path / name, trap)
    with pytest.raises(InputError, match=name):
        load(tmp_path / name)
    assert not (tmp_path / "sprung").exists()
