"""What looks wrong in a catalogue is said, by `run` and `inspect` alike, with the way out."""

import tomllib

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.table import MaskedColumn, Table
from scipy.ndimage import gaussian_filter

import massdist as md
from massdist.inputs.catalogues.surveys import calibration
from massdist.inputs.settings import InputSettings
from massdist.settings.loading import load_config
from massdist.stages.inspect import inspect_input
from massdist.stages.observer import Observer
from massdist.survey.dataset import open_dataset
from tests.analyses.test_detections import with_halos
from tests.inputs.helpers import read
from tests.runs import galaxies, ragged_noise, run, write

QUICK = {"peaks.bounds": False, "locations.features": 0}
CLEAN = with_halos(galaxies(dec=0, density=30).drop(columns="kappa"), [(150.03, 0.05)])
FIRST = CLEAN.index < 300


def top(found):
    return found.table("peaks").iloc[0]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return run(CLEAN, tmp_path_factory.mktemp("clean"), QUICK)


def test_clean_data_draw_no_warning(clean):
    assert clean.warnings == [] and top(clean).snr > 8


def distorted(table):
    factor = 2 / (1 + table.e1**2 + table.e2**2)
    shapes = {f"i_hsmshaperegauss_e{n}": factor * table[f"e{n}"] for n in "12"}
    return table.drop(columns=["e1", "e2"]).assign(**shapes)


def stacked(table):
    steps = {"noshear": (0, 0), "1p": (1, 0), "1m": (-1, 0), "2p": (0, 1), "2m": (0, -1)}
    return pd.concat(
        table.assign(e1=0.8 * (table.e1 + 0.01 * a), e2=0.8 * (table.e2 + 0.01 * b), mdet_step=step)
        for step, (a, b) in steps.items()
    )


FAULTS = {
    "overlap": (pd.concat([CLEAN, CLEAN[FIRST].eval("dec = dec + 3e-5")]), "more than once"),
    "flags": (
        pd.concat([CLEAN.assign(flags=0), CLEAN[FIRST].eval("ra = ra + 0.01").assign(flags=4)]),
        '300 galaxies have a non-zero "flags"',
    ),
    "weight": (CLEAN.assign(weight=CLEAN.weight.mask(CLEAN.index == 7, 1e6)), "1 of the weights"),
    "zeros": (pd.concat([CLEAN, CLEAN[FIRST].assign(e1=0.0, e2=0.0)]), "300 galaxies have a shape"),
    "strays": (
        pd.concat([CLEAN, CLEAN[:5].assign(ra=[9, 9, 40, 1, 200], dec=-20)]),
        "5 of the galaxies",
    ),
    "distortions": (distorted(CLEAN), "named like a distortion"),
    "steps": (stacked(CLEAN), f"{4 * len(CLEAN):,} rows are artificially sheared"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_inspect_ends_with_settings_that_give_the_clean_result(clean, tmp_path, fault):
    table, words = FAULTS[fault]
    path = write(tmp_path / "g.parquet", table)
    found = inspect_input(open_dataset(load_config(path)), Observer())
    (said,) = [warning for warning in found.warnings if words in warning]
    assert said in run(path, tmp_path / "as it is", QUICK).warnings
    mended = top(run(tomllib.loads(found.settings), tmp_path / "mended", QUICK))
    assert mended.kappa_smooth == pytest.approx(
        top(clean).kappa_smooth, rel=0.1 if fault == "distortions" else 0.02
    )
    assert mended.snr == pytest.approx(top(clean).snr, rel=0.1 if fault == "distortions" else 0.02)


@pytest.mark.parametrize("sign", [1, -1])
def test_turned_or_swapped_shapes_put_the_signal_in_the_b_mode(tmp_path, sign):
    found = run(CLEAN.assign(e1=sign * CLEAN.e2, e2=CLEAN.e1), tmp_path, QUICK)
    assert "is in the B mode" in found.warnings[0]


@pytest.mark.parametrize(("noise", "remark"), [(0, "Check this"), (0.6, "A GUESS")])
def test_inspect_never_offers_signs_that_the_data_contradict(tmp_path, noise, remark):
    """In a Gaussian field, the data tell e2 from −e2, but not e from −e."""
    rng, table = np.random.default_rng(0), CLEAN
    if noise:
        gamma = md.shear_from_convergence(gaussian_filter(rng.normal(0, noise, (64, 64)), 2))
        rows, cols = (np.array([CLEAN.dec, 150 - CLEAN.ra]) * 200 + 32).astype(int)
        table = CLEAN.assign(e1=CLEAN.e1 / 9 + gamma.real[rows, cols])
        table = table.assign(e2=CLEAN.e2 / 9 + gamma.imag[rows, cols])
    path = write(tmp_path / "g.parquet", table.assign(e2=-table.e2))
    found = inspect_input(open_dataset(load_config(path)), Observer())
    first, second = tomllib.loads(found.settings)["input"]["signs"]
    assert first * second == -1 and remark in found.settings
    right = inspect_input(open_dataset(load_config(write(path, table))), Observer())
    assert "signs" not in right.settings


@pytest.mark.parametrize("nside", [None, 256])
def test_inspect_gives_the_runs_area(tmp_path, nside):
    """Exactly if it tries every patch, and otherwise roughly: here, with a step in depth."""
    path, settings = write(tmp_path / "g.parquet", ragged_noise(0)), {"patches.nside": nside}
    found = inspect_input(open_dataset(load_config(path, None, settings)), Observer())
    lean = QUICK | settings | {"prior.kind": "gaussian"}
    area = run(path, tmp_path / "out", lean).table("summary").area_deg2.item()
    stated = float(found.facts["Footprint"].split()[1])
    assert stated == pytest.approx(area, rel=0.1 if nside else 0.005)
    assert (
        ("Tried on" in found.facts)
        == ("before any mask" in found.facts["Footprint"])
        == bool(nside)
    )


def test_metacalibration_gives_the_response_with_that_of_the_cuts(tmp_path):
    """Galaxies are kept by a size that grows with e1, so the cut itself answers a shear."""
    rng = np.random.default_rng(0)
    e1, e2, size = rng.normal(0, 0.2, (3, 400_000))
    columns = {"ra": 30 + rng.random(e1.size), "dec": rng.random(e1.size)}
    for step, (a, b) in {
        "": (0, 0),
        "_1p": (1, 0),
        "_1m": (-1, 0),
        "_2p": (0, 1),
        "_2m": (0, -1),
    }.items():
        first, second = e1 + 0.007 * a, e2 + 0.007 * b
        columns |= {f"g1{step}": first, f"g2{step}": second, f"T{step}": size + first}
    path = write(tmp_path / "g.parquet", pd.DataFrame(columns))
    assert calibration(InputSettings(), read(path).totals).response == pytest.approx(0.7)
    cut = read(path, select={"T": [0, np.inf]}).totals
    # For a normal cut at its middle, d⟨e1⟩/de1 is 1 − 1/π.
    assert calibration(InputSettings(), cut).response == pytest.approx(
        0.7 * (1 - 0.5 / np.pi), abs=0.015
    )


def test_des_rows_come_from_its_index_and_what_is_lacking_is_said(tmp_path):
    table = CLEAN.rename(columns={"e1": "e_1", "e2": "e_2"}).assign(R11=0.7, R22=0.7)
    path = write(tmp_path / "des.parquet", table)
    assert "--set input.survey=des-y3" in run(path, tmp_path / "out", QUICK).warnings[0]
    (warning,) = run(path, tmp_path / "out", QUICK | {"input.survey": "des-y3"}).warnings
    assert all(f"input.{name}=" in warning for name in ("row_list", "selection_response", "m"))
    with h5py.File(tmp_path / "index.h5", "w") as file:
        file["index/select"] = [3, 4, 900]
    found = read(path, survey="des-y3", row_list=str(tmp_path / "index.h5"))
    assert found.columns["dec"].tolist() == table.dec[[3, 4, 900]].tolist()


def test_hscs_recipe_with_its_selection_terms_and_b_mode_cut(tmp_path):
    rng, stem = np.random.default_rng(0), "i_hsmshaperegauss_"
    e1, e2, c1, c2, p1, p2 = rng.normal(0, 0.1, (6, 40))
    derived = {
        "weight": 2.0,
        "rms_e": 0.4,
        "shear_bias_m": -0.1,
        "shear_bias_c1": c1,
        "shear_bias_c2": c2,
    }
    table = pd.DataFrame({f"{stem}derived_{name}": values for name, values in derived.items()})
    table = table.assign(i_ra=30.0, i_dec=-4.0, p1=p1, p2=p2, b_mode_mask=np.arange(40) < 30)
    given = {"survey": "hsc-y3", "selection_m": 0.02, "selection_a": 0.05}
    given["columns"] = {"psf_e1": "p1", "psf_e2": "p2"}
    found = read(
        write(tmp_path / "hsc.parquet", table.assign(**{f"{stem}e1": e1, f"{stem}e2": e2})), **given
    )
    expected = (((e1 + 1j * e2) / (2 * 0.84) - c1 - 1j * c2) / 0.9 - 0.05 * (p1 + 1j * p2)) / 1.02
    shear = calibration(InputSettings(**given), found.totals).shear(found.columns)
    np.testing.assert_allclose(shear, expected[:30].conj())


def test_x_and_y_make_a_field_with_no_sky(clean, tmp_path):
    pixels = {
        "X_IMAGE": 5000 - 18000 * (CLEAN.ra - 150),
        "Y_IMAGE": 4000 + 18000 * CLEAN.dec,
    }
    table = CLEAN.drop(columns=["ra", "dec"]).assign(**pixels)
    with pytest.raises(md.InputError, match=r"input.pixel_arcmin="):
        run(table, tmp_path, QUICK)
    found = run(table, tmp_path, QUICK | {"input.pixel_arcmin": 0.2 / 60})
    assert np.isnan(top(found).ra) and found.maps().attrs["wcs"] is None
    expected = 5000 - 18000 * (top(clean).ra - 150), 4000 + 18000 * top(clean).dec
    assert (top(found).x, top(found).y) == pytest.approx(expected, abs=30)
    assert md.plot_patch(found).axes


def test_a_table_in_memory_keeps_its_units_and_masks(clean, tmp_path):
    table = Table.from_pandas(pd.concat([CLEAN, CLEAN[FIRST].assign(e1=0.9)]))
    table["e1"] = MaskedColumn(table["e1"], mask=np.arange(len(table)) >= len(CLEAN))
    table["ra"], table["dec"] = ((table[name] * units.deg).to("rad") for name in ("ra", "dec"))
    assert top(run(table, tmp_path, QUICK)).snr == pytest.approx(top(clean).snr, rel=1e-4)
    with pytest.raises(md.InputError, match="a list is no input"):
        md.run([1, 2], tmp_path)


def test_a_notebook_gets_a_map_with_its_sky_and_no_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shear = md.grid_catalogue(CLEAN, pixel_arcmin=0.5)
    snr = md.SmoothedMaps(shear, 2.5).snr
    row, col = np.unravel_index(np.where(shear.footprint, snr, 0).argmax(), snr.shape)
    assert shear.to_sky(row, col) == pytest.approx((150.03, 0.05), abs=0.012)
    assert shear.wcs.pixel_to_world_values(col, row) == pytest.approx(shear.to_sky(row, col))
    assert shear.to_pixel(*shear.to_sky(row, col)) == pytest.approx((row, col))
    assert md.reconstruct(shear, "invariant").converged and not list(tmp_path.iterdir())
