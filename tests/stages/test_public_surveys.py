"""Real catalogues and maps, against answers that others published."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from scipy.ndimage import gaussian_filter, maximum_filter

from massdist.inputs.detect import describe_mask
from massdist.inputs.settings import InputSettings
from massdist.sky.grids import parse_wcs
from tests.runs import arcmin_between, run

FEW = {"peaks.thresholds": 4}
A520_PEAKS = [(73.5163, 2.8906), (73.5620, 2.9522)]


def region_sizes(found):
    """The greatest distance, in arcminutes, to the 99% contour of each of the two main peaks."""
    rows = found.table("locations", method="bootstrap", confidence=0.99).head(2)
    assert rows["physical"].all()
    return [
        arcmin_between(pd.DataFrame({"ra": r.contour_ra, "dec": r.contour_dec}), r.ra, r.dec).max()
        for r in rows.itertuples()
    ]


def test_a520_shows_both_published_peaks(public_data, tmp_path):
    found = run(public_data / "a520_catalogue.fits", tmp_path, FEW | {"input.signs": [1, -1]})
    maps = found.maps()
    kappa = maps["kappa"].values
    summits = np.argwhere(kappa == maximum_filter(kappa, 3))
    highest = tuple(summits[np.argsort(-kappa[tuple(summits.T)])[:2]].T)
    in_map = pd.DataFrame({name: maps[name].values[highest] for name in ("ra", "dec")})
    for published in A520_PEAKS:
        assert arcmin_between(found.table("peaks").head(2), *published).min() < 0.5
        assert arcmin_between(in_map, *published).min() < 0.5
    assert all(0 < size < 2 for size in region_sizes(found)) and not found.warnings


def test_a520_with_the_default_signs_draws_a_warning(public_data, tmp_path):
    assert "[1, -1]" in run(public_data / "a520_catalogue.fits", tmp_path, FEW).warnings[0]


def test_a2744(public_data, tmp_path):
    settings = {"input.columns": {"ra": "X_WORLD", "dec": "Y_WORLD"}, "input.max_ellipticity": 1}
    settings |= {"input.select.MAG_AUTO": [22, 28]}
    found = run(public_data / "a2744_catalogue.fits", tmp_path, FEW | settings)
    assert arcmin_between(found.table("peaks"), 3.5872, -30.4009)[0] < 0.5


def test_cosmos_peaks_lie_on_xray_groups(public_data, tmp_path):
    found = run(public_data / "cosmos_catalogue.parquet", tmp_path, FEW)
    peaks = found.table("peaks").head(7)
    assert arcmin_between(peaks, 149.9169, 2.5150)[0] < 0.5
    groups = np.loadtxt(public_data / "cosmos_xray_groups.txt", usecols=(1, 2))
    assert (np.min([arcmin_between(peaks, *group) for group in groups], axis=0) < 2).sum() >= 5
    assert all(0 < size < 4 for size in region_sizes(found)) and not found.warnings


def test_the_simulated_catalogue_follows_its_own_convergence(public_data, tmp_path):
    path = public_data / "simulated_catalogue.fits"
    maps, table = run(path, tmp_path, FEW | {"input.signs": [-1, 1]}).maps(), Table.read(path)
    cols, rows = np.rint(
        parse_wcs(maps.attrs["wcs"]).world_to_pixel_values(table["ra"], table["dec"])
    ).astype(int)
    # Each galaxy's κ depends on its redshift, so the map is compared with their local mean.
    sums = np.zeros((2, *maps["kappa"].shape))
    np.add.at(sums, (slice(None), rows, cols), [table["kappa"], np.ones(len(table))])
    total, number, ours = (gaussian_filter(v, 1)[maps["observed"]] for v in (*sums, maps["kappa"]))
    assert np.corrcoef(ours, total / number)[0, 1] > 0.9


def test_mice_beats_kaiser_squires(public_data, tmp_path):
    files = {"e2_path": "g2", "noise": "covmat", "truth": "kappa"}
    settings = {
        f"input.{key}": public_data / f"mice_dessv_{name}.fits" for key, name in files.items()
    }
    settings |= FEW | {"input.noise_kind": "complex-variance", "locations.features": 0}
    found = run(public_data / "mice_dessv_g1.fits", tmp_path, settings)
    maps = found.maps()
    truth, ours, plain = (
        maps[n].values[maps["observed"].values] for n in ("truth", "kappa", "kappa_ks")
    )
    assert (ours - truth).std() < min(truth.std(), (plain - truth).std() / 2)
    assert maps["kappa_b_smooth"].std() < maps["kappa_ks_smooth"].std()
    assert found.table("peak_counts")["true_count"].notna().all()


def test_the_des_maps_cover_their_footprint(public_data, tmp_path):
    weight = public_data / "des_weight.fits.gz"
    settings = {"input.e2_path": public_data / "des_e2.fits.gz", "input.noise": weight}
    found = run(
        public_data / "des_e1.fits.gz", tmp_path, FEW | settings | {"input.noise_kind": "weight"}
    )
    area = np.count_nonzero(hp.read_map(weight)) * hp.nside2pixarea(32, degrees=True)
    assert found.table("patches")["area_deg2"].sum() == pytest.approx(area, rel=0.15)


@pytest.mark.parametrize(
    "name", ["mask_wide_survey.fits", "mask_sdss_partial.fits", "mask_sdss_healsparse.fits"]
)
def test_healpix_masks_apply_to_mocks(public_data, tmp_path, name):
    mask = describe_mask(InputSettings(mask=str(public_data / name)))
    pixels = sum(chunk.totals["rows"] for part in range(mask.parts) for chunk in mask.read(part))
    area = pixels * 41253 / (12 * mask.nside**2)
    settings = {"input.mask": public_data / name, "locations.features": 0, "prior.kind": "gaussian"}
    settings |= {"patches.nside": 1 if area > 1000 else 16, "patches.pixels": 96}
    found = run(public_data / "takahashi_full_sky.fits", tmp_path, FEW | settings)
    assert found.table("patches")["area_deg2"].sum() == pytest.approx(area, rel=0.05)
