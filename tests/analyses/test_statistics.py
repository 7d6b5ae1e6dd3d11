import numpy as np
import pandas as pd
import pytest
from astropy.io.fits import Header
from astropy.table import Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import massdist as md
from tests.literal import apertures
from tests.runs import galaxies, ragged_noise, run, snr_variance

LEAN = {"peaks.bounds": False, "locations.methods": []}
APERTURES = ["gaussian:1.5", "schirmer:10", "schneider:6", "crittenden:1.5"]
SUBARU = {
    "a1703": (198.7718, 51.8174, 10.2),
    "gho1320": (200.7032, 31.6549, 7.8),
    "sdss1138": (174.5373, 27.9085, 7.9),
}


def wcs_of(maps):
    return WCS(Header.fromstring(maps.attrs["wcs"], sep="\n"))


def snr_map(maps, name):
    return maps[f"snr_{name.replace(':', '_')}"].to_numpy()


@pytest.mark.parametrize("cluster", SUBARU)
def test_each_filter_matches_a_sum_over_galaxies(public_data, tmp_path, cluster):
    columns, (ra, dec, known) = ["ra", "dec", "e1", "e2", "weight"], SUBARU[cluster]
    table = pd.DataFrame(np.loadtxt(public_data / f"subaru_{cluster}.dat"), columns=columns)
    assert apertures.snr(table, ra, dec, "schirmer:10") == pytest.approx(known, abs=0.06)
    found = run(
        table, tmp_path, LEAN | {"statistics.filters": APERTURES, "peaks.filter": "schirmer:10"}
    )
    maps = found.maps()
    wcs = wcs_of(maps)
    col, row = np.rint(wcs.world_to_pixel_values(ra, dec)).astype(int)
    for name in APERTURES:
        direct = apertures.snr(table, *wcs.pixel_to_world_values(col, row), name)
        assert snr_map(maps, name)[row, col] == pytest.approx(direct, rel=0.03), name
    top = found.table("peaks").nlargest(1, "snr").iloc[0]
    assert top.snr == pytest.approx(apertures.snr(table, top.ra, top.dec, "schirmer:10"), rel=0.03)


def test_ragged_noise_has_unit_variance_and_agrees_with_its_null(tmp_path):
    filters = ["gaussian:1", "schirmer:6", "schneider:3", "crittenden:1", "starlet:3"]
    settings = LEAN | {"statistics.filters": filters, "patches.pixel_arcmin": 0.3}
    runs = [run(ragged_noise(seed, 2.0), tmp_path / str(seed), settings) for seed in range(4)]
    rows = pd.concat([each.table("survey_statistics") for each in runs])
    for name in rows["filter"].unique():
        # The four E maps alone would scatter by 2%. With their nulls there are 88 maps.
        own = rows[rows["filter"] == name].eval("value = value + b_mode + 20 * noise")
        assert snr_variance(own) == pytest.approx(1, abs=0.03), name
    filled = rows[rows.low.between(-2, 2) & (rows.noise_error > 0) & (rows.noise != 0)]
    for mode in ("value", "b_mode"):
        pulls = ((filled[mode] - filled.noise) / filled.noise_error).groupby(filled.measure)
        assert pulls.mean().abs().max() < 0.3 and pulls.std().between(0.8, 1.35).all()


def test_patches_give_the_statistics_of_one_field(tmp_path):
    table = galaxies(45.0, 9.6, side=2.5, density=4)
    settings = LEAN | {"statistics.filters": ["crittenden:3"], "patches.pixel_arcmin": 0.5}
    one = run(table, tmp_path / "one", settings)
    many = run(table, tmp_path / "many", settings | {"patches.nside": 32})
    assert len(many.table("patches")) > 3
    whole, parts = (
        r.table("survey_statistics").groupby("measure").value.sum() for r in (one, many)
    )
    kept = ["peaks", "minima", "pdf", "l1", "v0", "v1"]
    assert_allclose(parts[kept], whole[kept], rtol=0.03)
    by_patch = many.table("statistics").groupby("measure").value.sum()
    assert_allclose(by_patch, parts)
    vector = md.data_vector(many, measures="peaks")
    errors = many.table("survey_statistics", measure="peaks").jackknife_error
    assert_allclose(np.sqrt(np.diag(vector.covariance)), errors)


@pytest.mark.parametrize(
    ("settings", "way_out"),
    [
        ({"statistics.filters": "schirmer:900", "patches.pixel_arcmin": 1}, "smaller one"),
        ({"statistics.filters": "schirmer:1", "patches.pixel_arcmin": 1}, "patches.pixel_arcmin"),
        ({"statistics.filters": "gaussian:5", "patches.nside": 128}, "Lower patches.nside"),
        ({"statistics.filters": "tophat:3"}, "schirmer:10"),
        ({"redshift.column": "z"}, "redshift.edges"),
        ({"redshift.column": "zed", "redshift.edges": [0, 1]}, "zed"),
        ({"redshift.column": "z", "redshift.edges": [0, 1, 2], "redshift.m": [0.1]}, "redshift.m"),
    ],
)
def test_what_cannot_work_is_refused_with_the_way_out(tmp_path, settings, way_out):
    with pytest.raises(md.InputError, match=way_out):
        run(galaxies(side=0.6, density=5, redshifts=True), tmp_path, LEAN | settings)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_bin_equals_a_run_on_its_rows_alone(tmp_path, numbered):
    table = galaxies(45.0, 3.58, side=0.5, density=24, redshifts=True)
    table = table[table.z < 3].assign(
        e1=lambda t: t.e1 + 0.02 * (t.z > 1), tomo=lambda t: 1 * (t.z >= 1)
    )
    grid = LEAN | {
        "patches.nside": 64,
        "patches.pixel_arcmin": 1.0,
        "peaks.smoothing_arcmin": 2.5,
        "statistics.filters": "schneider:10",
        "input.subtract_mean": True,
    }
    bins = (
        {"redshift.column": "tomo"}
        if numbered
        else {"redshift.column": "z", "redshift.edges": [0, 1, 3]}
    )
    both = run(
        table, tmp_path / "both", grid | bins | {"redshift.m": [0, 0.1], "redshift.combine": "all"}
    )
    alone = run(table[table.z >= 1], tmp_path / "alone", grid | {"input.m": 0.1})
    assert both.cases == ["observed", "z1", "z2", "z1+z2"]
    for patch in alone.table("patches").query("status == 'done'").patch:
        ours, theirs = both.maps(patch, "z2"), alone.maps(patch)
        for name in ("gamma1", "sigma", "snr", "kappa", "snr_schneider_10"):
            scale = np.abs(np.ma.masked_invalid(theirs[name].to_numpy())).max()
            assert_allclose(ours[name], theirs[name], atol=1e-4 * scale)
    union, everyone = (both.table("survey_statistics", case=c).value for c in ("z1+z2", "observed"))
    assert_allclose(union, everyone)
    assert both.table("peaks", case="z1+z2").empty
    peaks = both.table("peaks", case="observed")
    assert_allclose((peaks.snr_z1 + peaks.snr_z2) / np.sqrt(2), peaks.snr, rtol=0.15)


def test_each_bin_of_a_simulated_catalogue_gives_its_own_kappa(public_data, tmp_path):
    path, edges = public_data / "simulated_catalogue.fits", [0.1, 0.6, 1.0, 2.5]
    settings = {"input.signs": [-1, 1], "redshift.column": "z_cgal", "redshift.edges": edges}
    found = run(path, tmp_path, LEAN | settings | {"peaks.smoothing_arcmin": 1.5})
    table, ours, truths = Table.read(path).to_pandas(), [], []
    for number in range(3):
        maps = found.maps(case=f"z{number + 1}")
        own = table[table.z_cgal.between(*edges[number : number + 2])]
        x, y = wcs_of(maps).world_to_pixel_values(own.ra, own.dec)
        cells = [np.arange(side + 1) - 0.5 for side in maps.kappa.shape]
        sigma = 1.5 / maps.pixel_arcmin
        total, count = (
            gaussian_filter(np.histogram2d(y, x, cells, weights=w)[0], sigma)
            for w in (own.kappa, None)
        )
        for kept, kappa in (
            (truths, total / np.maximum(count, 1e-9)),
            (ours, maps.kappa_ks_smooth.to_numpy()),
        ):
            # A field one degree wide cannot give its largest modes.
            kept.append((kappa - gaussian_filter(kappa, 3 * sigma))[20:-20, 20:-20].ravel())
    # κ varies with redshift inside a bin, so even the truth has shot noise, the first bin's most.
    print([(np.corrcoef(a, b)[0, 1], a.std() / b.std()) for a, b in zip(ours, truths, strict=True)])
    misfits = np.std(np.array(ours)[:, None] - truths, axis=-1)
    assert misfits.argmin(axis=1).tolist() == [0, 1, 2]
    assert_allclose(np.std(ours, axis=1), np.std(truths, axis=1), rtol=0.15)


def test_a_dictionary_of_arrays_is_a_table(tmp_path):
    columns = md.simulate_catalogue(150, 2, 0.3, 20)
    first, second = (
        run(t, tmp_path / n, LEAN) for n, t in (("a", columns), ("b", pd.DataFrame(columns)))
    )
    assert_allclose(first.maps().snr, second.maps().snr)
    with pytest.raises(md.InputError, match="differ in length"):
        run(columns | {"e1": np.zeros(3)}, tmp_path)
