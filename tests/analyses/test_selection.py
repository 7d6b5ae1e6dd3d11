"""The selection function, against halos that are planted without the simulator."""

import numpy as np
import pytest

import massdist as md
from massdist.analyses.selection.tasks import owners

pytest.importorskip("pyccl")

from benchmarks.selection import SETTINGS, catalogue, found_planted, run_of
from tests.runs import run

HERE = {"settings": {"cluster.workers": 0}, "prefect": False}


@pytest.fixture(scope="module")
def table():
    return catalogue(2, 0)[0]


@pytest.fixture(scope="module")
def calibrated(table, tmp_path_factory):
    return md.calibrate(run_of(table, tmp_path_factory.mktemp("selection")), mocks=24, **HERE)


def test_a_peak_belongs_to_the_heaviest_halo_within_its_radius():
    halos, mass = np.array([[0, 0.5], [0, 2], [0, 9.0]]), np.array([1.0, 2, 3])
    assert owners(np.array([[0, 0.0]] * 3), np.array([0.1, 1, 3]), halos, mass).tolist() == [
        -1,
        0,
        1,
    ]


def test_the_completeness_is_that_of_planted_halos(calibrated, tmp_path):
    cell = next(calibrated.table("selection", mass_low=1e14, z_low=0.2).itertuples())
    found = found_planted(cell, 2, range(1, 5), tmp_path)
    error = np.hypot(cell.completeness_error, found.std() / len(found) ** 0.5)
    assert 0.15 < cell.completeness == pytest.approx(found.mean(), abs=2.5 * error) and error < 0.06


def test_heavy_near_halos_are_found_and_high_peaks_are_pure(calibrated):
    rows, purity = calibrated.table("selection").query("halos > 30"), calibrated.table("purity")
    assert rows.query("z_low == 0.2").completeness.is_monotonic_increasing
    assert (rows.query("z_low >= 1").completeness < 2 * rows.completeness_by_chance.max()).all()
    assert (rows.completeness_snr5 <= rows.completeness_snr4).all()
    pure = purity.set_index("snr")
    assert pure.purity_by_chance[3] < pure.purity[3] < 0.7 < pure.purity[5]
    assert len(md.plot_selection(calibrated).axes) == 2


def test_a_shallow_masked_survey_finds_fewer_and_counts_only_its_footprint(
    table, calibrated, tmp_path
):
    shallow = table[table.dec > 0][::4]
    settings = SETTINGS | {"peaks.filter": "schirmer:12"}
    other = md.calibrate(run(shallow, tmp_path, settings), mocks=12, **HERE).table("selection")
    own = calibrated.table("selection")
    assert other.halos.sum() / own.halos.sum() == pytest.approx(0.25, rel=0.1)
    near = "mass_low >= 1e14 and z_low < 0.4"
    shares = [
        np.average(t.completeness, weights=t.halos) for t in (other.query(near), own.query(near))
    ]
    assert shares[0] < 0.75 * shares[1]
    moved = run(shallow, tmp_path, settings | {"cosmology.sigma_8": 0.7})
    assert moved.table("selection").empty and "selection function" in " ".join(moved.warnings)
