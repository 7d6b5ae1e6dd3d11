"""Cuts and bins mean the numbers that were written, whatever type holds them."""

import re
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.io import fits
from astropy.table import Table

import massdist as md
from massdist.settings.loading import load_config
from massdist.survey.dataset import open_dataset
from tests.inputs.helpers import read, read_as_a_run, save
from tests.inputs.sheared import field
from tests.runs import run, write

GALAXIES = field(2400)
HUNDREDTHS = np.arange(2400) % 120 + 1
Z, EDGES = HUNDREDTHS / 100, [0.1, 0.3, 0.7, 0.9, 1.1]


def with_z(values, form="parquet"):
    return lambda folder: save(folder, form, dict(GALAXIES.items()) | {"z": values})


def scaled(folder):
    path = with_z(HUNDREDTHS.astype("i2"), "fits")(folder)
    fits.setval(path, "TSCAL5", value=0.01, ext=1)
    return path


def decimals(folder):
    z = pa.array([Decimal(int(n)) / 100 for n in HUNDREDTHS], pa.decimal128(6, 2))
    pq.write_table(pa.table(GALAXIES).append_column("z", z), folder / "g.parquet")
    return folder / "g.parquet"


TYPES = {
    "double": with_z(Z),
    "single": with_z(Z.astype("f4")),
    "single in FITS": with_z(Z.astype("f4"), "fits"),
    "half": with_z(Z.astype("f2"), "npz"),
    "once single": with_z(Z.astype("f4").astype("f8")),
    "text": with_z(Z.astype("f4"), "csv"),
    "text of nine digits": with_z([f"{z:.9g}" for z in Z.astype("f4")], "csv"),
    "scaled integers": scaled,
    "decimal": decimals,
}


def counts(notes):
    return [int(n.replace(",", "")) for n in re.findall(r"z\d+: ([\d,]+) galaxies", notes)]


@pytest.mark.parametrize("kind", TYPES)
def test_values_on_an_edge_fall_as_they_were_written(tmp_path, kind):
    path = TYPES[kind](tmp_path)
    for low, high in ((0.7, 1.1), (0.3, 0.3), (0.1, 0.9)):
        inside = (round(100 * low) <= HUNDREDTHS) & (round(100 * high) >= HUNDREDTHS)
        assert read(path, select={"z": [low, high]}).totals["rows"] == inside.sum()
    assert read(path, select={"z": {"in": [0.7, 0.9]}}).totals["rows"] == 40
    for closed, first in (("low", 0.1), ("high", 0.11)):
        settings = {"redshift": {"column": "z", "edges": EDGES, "closed": closed}}
        data, notes, _ = read_as_a_run(path, settings)
        assert counts(notes) == [400, 800, 400, 400] and "400 galaxies are in no bin" in notes
        (catalogue,) = open_dataset(load_config(path, None, settings)).sources
        (chunk,) = catalogue.read(0)
        assert Z[data.bin_of(chunk.columns["z"]) == 0].min() == first


def test_cuts_that_lie_beside_a_value_or_are_single_themselves(tmp_path):
    path = TYPES["single"](tmp_path)
    for cut, expected in (
        ([0.50000001, 2], (Z > 0.5).sum()),
        ([0, 0.69999999], (Z < 0.7).sum()),
        ([np.float32(0.3), np.float32(0.7)], 41 * 20),
    ):
        assert read(path, select={"z": cut}).totals["rows"] == expected
    large = with_z(99999997952 + np.arange(2400))(tmp_path)  # the first is 1e11 in single precision
    assert read(large, select={"z": [0, 1e11]}).totals["rows"] == 2049


@pytest.mark.parametrize(
    ("column", "numbers", "unbinned", "bins"),
    [
        ("bin", [-1, 0, 1, 2], None, [0, 1, 2]),
        ("bin", [-99, 1, 99, 2], None, [1, 2]),
        ("bin", [np.nan, np.inf, 255, 3], None, [3]),
        ("hsc_y3_zbin", [0, 1, 2, 3], None, [1, 2, 3]),
        ("bin", [0, 1, 2, 5], [0, 5], [1, 2]),
        ("bin", [0, 1, 2, 5], 5, [0, 1, 2]),
        ("bin", [-1, 0, 1, 2], [], [-1, 0, 1, 2]),
    ],
)
def test_numbers_that_mean_no_bin(tmp_path, column, numbers, unbinned, bins):
    path = write(tmp_path / "g.parquet", GALAXIES.assign(**{column: numbers * 600}))
    settings = {"redshift": {"column": column, "unbinned": unbinned}}
    data, notes, warnings = read_as_a_run(path, settings)
    assert [label for label, _ in data.bins] == bins
    said = f"{600 * (4 - len(bins)):,} galaxies"
    assert [w.startswith(said) for w in warnings] == [True] * (len(bins) < 4)
    assert (f"{said} are in no bin" in notes) == (len(bins) < 4)


def test_a_bins_maps_hold_only_its_galaxies(tmp_path):
    table = GALAXIES.assign(bin=[-1, 0, 1, 0] * 600)
    settings = {"peaks.bounds": False, "locations.features": 0, "patches.pixel_arcmin": 1}
    found = run(table, tmp_path, settings | {"redshift.column": "bin"})
    ratio = found.maps(case="z2").sigma / found.maps(case="z1").sigma
    assert found.cases == ["observed", "z1", "z2"]
    assert np.nanmedian(ratio) == pytest.approx(2**0.5, rel=0.1)


@pytest.mark.parametrize("size", [10, 300, None])
def test_a_distribution_is_no_redshift(tmp_path, size):
    table = Table.from_pandas(GALAXIES)
    ragged = np.array([np.ones(n % 3 + 2) for n in range(2400)], object)
    table["pzpdf"] = np.ones((2400, size)) if size else ragged
    table.write(tmp_path / "g.fits")
    with pytest.raises(md.InputError, match="point estimate"):
        read_as_a_run(tmp_path / "g.fits", {"redshift": {"column": "PZPDF", "edges": EDGES}})


@pytest.mark.parametrize(
    ("given", "words"),
    [({"unbinned": [0]}, "redshift.column"), ({"column": "z", "closed": "high"}, "redshift.edges")],
)
def test_a_setting_that_would_do_nothing_is_refused(tmp_path, given, words):
    with pytest.raises(md.InputError, match=words):
        read_as_a_run(TYPES["double"](tmp_path), {"redshift": given})
