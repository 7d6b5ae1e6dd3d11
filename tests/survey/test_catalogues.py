"""Galaxy catalogues, shear maps and masks, from the file to the tables."""

import healpy as hp
import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from scipy.ndimage import binary_erosion, gaussian_filter

import massdist as md
from massdist.forward.simulator.fields import simulate_field
from massdist.sky.grids import SkyGrid
from tests.runs import arcmin_between, assert_same_tables, galaxies, run, write

FEW = {"peaks.thresholds": [2, 4], "locations.features": 1}


def halo_catalogue(ra, dec, count=12000, seed=0):
    """Tangential shear round one position, laid out by astropy's spherical trigonometry."""

    rng, centre = np.random.default_rng(seed), SkyCoord(ra, dec, unit="deg")
    radius = 9 * np.sqrt(rng.random(count))
    places = centre.directional_offset_by(rng.uniform(0, 360, count) * u.deg, radius * u.arcmin)
    bearing = places.position_angle(centre).rad  # from north, through east
    tangential = 0.25 * radius**2 / (0.3 + radius**2) ** 1.5
    e = tangential * np.exp(2j * bearing) + 0.2 * (
        rng.normal(size=count) + 1j * rng.normal(size=count)
    )
    return pd.DataFrame({"ra": places.ra.deg, "dec": places.dec.deg, "e1": e.real, "e2": e.imag})


@pytest.mark.parametrize("centre", [(0.0, -30.0), (359.99, 60.0), (123.0, 89.95), (80.0, -90.0)])
def test_a_halo_is_found_across_ra_zero_and_over_a_pole(tmp_path, centre):
    found = run(write(tmp_path / "g.parquet", halo_catalogue(*centre)), tmp_path / "out", FEW)
    assert len(found.table("patches")) == 1 and max(found.maps().sizes.values()) < 100
    assert arcmin_between(found.table("peaks"), *centre)[0] < 0.3
    assert arcmin_between(found.table("patches"), *centre)[0] < 1
    region = found.table("locations", method="bootstrap", confidence=0.99).iloc[0]
    corners = pd.DataFrame({"ra": region["contour_ra"], "dec": region["contour_dec"]})
    assert region["label"] == "calibrated" and arcmin_between(corners, *centre).max() < 1.5
    assert not found.warnings


@pytest.mark.parametrize("signs", [[1, -1], [-1, 1], [-1, -1]])
def test_wrong_signs_are_reported_and_never_flipped(tmp_path, signs):
    table = halo_catalogue(50, 10, 40000)
    table[["e1", "e2"]] *= signs
    path = write(tmp_path / "g.parquet", table)
    wrong = run(path, tmp_path / "wrong", FEW)
    assert f"favour {signs}" in wrong.warnings[0]
    right = run(path, tmp_path / "right", FEW | {"input.signs": signs})
    assert not right.warnings
    assert wrong.table("peaks")["snr"].max() < right.table("peaks")["snr"].max() / 2


def test_signs_come_after_the_calibration(tmp_path):
    clean = halo_catalogue(10, 10)
    raw = clean.assign(
        e1=0.8 * clean["e1"] + 0.03, e2=-0.8 * clean["e2"] + 0.05, c1=0.03, c2=0.05, R=0.8
    )
    columns = {"c1": "c1", "c2": "c2", "response": "R"}
    settings = FEW | {"input.columns": columns, "input.signs": [1, -1]}
    assert_same_tables(
        run(write(tmp_path / "clean.parquet", clean), tmp_path / "clean", FEW),
        run(write(tmp_path / "raw.parquet", raw), tmp_path / "raw", settings),
        rtol=1e-6,
    )


def test_splitting_or_shuffling_a_catalogue_changes_nothing(tmp_path):
    table = galaxies(side=0.5).assign(weight=lambda t: 1 + np.arange(len(t)) % 3)
    shuffled = table.sample(frac=1, random_state=0)
    for number in range(3):
        write(tmp_path / f"part{number}.parquet", shuffled[number::3])
    whole = run(write(tmp_path / "whole.parquet", table), tmp_path / "whole", FEW)
    assert_same_tables(whole, run(tmp_path / "part*.parquet", tmp_path / "split", FEW), rtol=1e-9)


def test_binning_and_noise_match_a_plain_histogram(tmp_path):
    rng, table = np.random.default_rng(1), galaxies(ra=40, dec=0, side=0.6)
    sigma = rng.uniform(0.15, 0.6, len(table))
    table = table.assign(e1=rng.normal(0, sigma), e2=rng.normal(0, sigma), weight=7 / sigma**2)
    maps = run(write(tmp_path / "g.parquet", table), tmp_path / "out", FEW).maps()
    wcs = WCS(fits.Header.fromstring(maps.attrs["wcs"], sep="\n"))
    cols, rows = wcs.world_to_pixel_values(table["ra"], table["dec"])
    edges = [np.arange(size + 1) - 0.5 for size in maps["kappa"].shape]
    weight, first = (
        np.histogram2d(rows, cols, edges, weights=values)[0]
        for values in (table["weight"], table["weight"] * table["e1"])
    )
    seen = weight > 0
    np.testing.assert_allclose(maps["gamma1"].values[seen], first[seen] / weight[seen], atol=1e-3)
    np.testing.assert_allclose(maps["sigma"].values[seen], np.sqrt(7 / weight[seen]), rtol=0.06)


def test_empty_pixels_neither_raise_the_snr_nor_hide_a_peak(tmp_path):
    path, peaks = write(tmp_path / "g.parquet", halo_catalogue(10, 10, 5000)), {}
    for pixel in (0.4, 0.1):
        settings = FEW | {"patches.pixel_arcmin": pixel, "peaks.smoothing_arcmin": 0.8}
        found = run(path, tmp_path / str(pixel), settings)
        peaks[pixel] = found.table("peaks")
        disc = np.pi * ((9 + pixel / 2) / 60) ** 2  # the footprint is made of whole pixels
        assert found.table("patches")["area_deg2"][0] == pytest.approx(disc, rel=0.04)
    assert np.isinf(found.maps()["sigma"]).mean() > 0.8
    assert arcmin_between(peaks[0.1], 10, 10)[0] < 0.3 and (peaks[0.1]["snr"][1:] < 4.5).all()
    assert peaks[0.1]["snr"][0] == pytest.approx(peaks[0.4]["snr"][0], rel=0.1)


def test_pure_noise_has_as_many_peaks_as_its_nulls(tmp_path):
    rng, table = np.random.default_rng(2), galaxies(side=2.5, density=4)
    table[["e1", "e2"]] = rng.normal(0, 0.3, (len(table), 2))
    settings = {"peaks.smoothing_arcmin": 1.5, "peaks.thresholds": 9, "locations.features": 0}
    found = run(write(tmp_path / "g.parquet", table), tmp_path / "out", settings)
    assert found.maps()["snr"].std().item() == pytest.approx(1, abs=0.04)
    counts = found.table("survey_snr_counts", snr=2.0).iloc[0]
    for name in ("count", "b_count"):
        assert abs(counts[name] - counts["noise_count"]) < 3 * counts["noise_count"] ** 0.5 < 50
    assert not found.warnings


def test_ring_and_nested_masks_agree_and_cut_galaxies_and_area(tmp_path):
    nside, table = 1024, galaxies(side=0.8, density=8, shape_noise=0.1)
    mask = np.zeros(12 * nside**2, np.uint8)
    mask[hp.query_disc(nside, hp.ang2vec(150, 2, lonlat=True), np.radians(0.3), nest=True)] = 1
    hp.write_map(tmp_path / "nested.fits", mask, nest=True, dtype=np.uint8)
    hp.write_map(tmp_path / "ring.fits", hp.reorder(mask, n2r=True), dtype=np.uint8)
    outside = mask[hp.ang2pix(nside, table["ra"], table["dec"], nest=True, lonlat=True)] == 0
    clean = write(tmp_path / "clean.parquet", table)
    spoilt = write(tmp_path / "spoilt.parquet", table.assign(e1=table["e1"].mask(outside, 3.0)))
    first = run(clean, tmp_path / "a", FEW | {"input.mask": tmp_path / "nested.fits"})
    assert_same_tables(
        first, run(spoilt, tmp_path / "b", FEW | {"input.mask": tmp_path / "ring.fits"})
    )
    area = mask.sum() * hp.nside2pixarea(nside, degrees=True)
    assert first.table("patches")["area_deg2"][0] == pytest.approx(area, rel=0.05)


def test_a_flat_mask_with_a_wcs_is_placed_on_the_sky(tmp_path):
    mask = np.ones((40, 40))
    mask[:, 20:] = 0  # the western half
    header = fits.Header.fromstring(SkyGrid(150, 2, 0, 1.0, mask.shape).wcs, sep="\n")
    fits.writeto(tmp_path / "mask.fits", mask, header)
    path = write(tmp_path / "g.parquet", galaxies())
    maps = run(path, tmp_path / "out", FEW | {"input.mask": tmp_path / "mask.fits"}).maps()
    assert 150 <= maps["ra"].values[maps["observed"].values].min() < 150.02


@pytest.mark.parametrize("spoiler", [np.nan, hp.UNSEEN])
def test_a_bad_pixel_under_the_mask_of_a_65_grid_spoils_nothing(tmp_path, spoiler):
    shear = md.mock_shear(simulate_field((65, 65), 0.5, seed=1), sigma=0.02)
    mask, gamma = np.ones((65, 65)), shear.gamma
    mask[10:18, 30:40] = 0
    np.save(tmp_path / "mask.npy", mask)
    np.save(tmp_path / "clean.npy", gamma)
    gamma[12, 33] = spoiler
    np.save(tmp_path / "spoilt.npy", gamma)
    settings = FEW | {"input.mask": tmp_path / "mask.npy", "input.noise": 0.02}
    clean, spoilt = (
        run(tmp_path / f"{n}.npy", tmp_path / n, settings) for n in ("clean", "spoilt")
    )
    assert_same_tables(clean, spoilt)
    assert np.isfinite(spoilt.maps()["kappa"]).all() and not spoilt.maps()["observed"][12, 33]


def test_a_shear_map_without_noise_takes_it_from_the_b_mode(tmp_path):
    np.save(tmp_path / "g.npy", md.mock_shear(simulate_field((96, 96), 0.5), sigma=0.05).gamma)
    found = run(tmp_path / "g.npy", tmp_path / "out", FEW)
    np.testing.assert_allclose(found.maps()["sigma"], 0.05, rtol=0.03)
    assert any("B mode stood in" in warning for warning in found.warnings)


def test_density_mocks_have_the_stated_noise_and_obey_the_mask(tmp_path):
    np.save(tmp_path / "kappa.npy", simulate_field((64, 64), 0.5))
    mask = np.indices((64, 64))[0] >= 16
    np.save(tmp_path / "mask.npy", mask)
    settings = {"input.mask": tmp_path / "mask.npy", "input.pixel_arcmin": 0.5}
    found = run(
        tmp_path / "kappa.npy", tmp_path / "out", FEW | settings | {"mock.galaxies_per_arcmin2": 30}
    )
    assert set(found.table("peak_counts")["label"]) <= {"vacuous", "uncalibrated"}
    assert found.cases == ["30gal"] and found.settings["prior"]["kind"] == "invariant"
    np.testing.assert_allclose(found.maps()["sigma"], np.where(mask, 0.26 / 7.5**0.5, np.inf))
    assert found.table("patches")["area_deg2"][0] == pytest.approx(48 * 64 / 120**2)


def test_the_reduced_shear_iteration_recovers_a_strong_peak(tmp_path):
    kappa = 0.5 * (1 + (np.hypot(*np.indices((48, 48)) - 24) / 3) ** 2) ** -1.5
    kappa -= kappa.mean()
    np.save(tmp_path / "g.npy", md.shear_from_convergence(kappa) / (1 - kappa))
    settings = FEW | {"input.noise": 0.001, "patches.padding": 0}
    plain = run(tmp_path / "g.npy", tmp_path / "a", settings)
    reduced = run(tmp_path / "g.npy", tmp_path / "b", settings | {"input.reduced_shear": True})
    assert plain.maps()["kappa"].max() > 1.1 * kappa.max()
    assert reduced.maps()["kappa"].max().item() == pytest.approx(kappa.max(), rel=0.02)


def test_a_convergence_catalogue_is_gridded_and_can_be_denoised(tmp_path):
    rng, count = np.random.default_rng(0), 20000
    table = pd.DataFrame({"ra": rng.uniform(10, 11, count), "dec": rng.uniform(0, 1, count)})
    wave = lambda ra: 0.05 * np.sin(12 * ra)  # noqa: E731
    path = write(
        tmp_path / "k.parquet", table.assign(kappa=wave(table["ra"]) + rng.normal(0, 0.03, count))
    )
    errors = []
    for denoise in (False, True):
        maps = run(path, tmp_path / str(denoise), FEW | {"input.denoise": denoise}).maps()
        errors.append(
            (maps["truth"] - wave(maps["ra"])).values[binary_erosion(maps["observed"])].std()
        )
    assert errors[1] < 0.7 * errors[0] < 0.015


def test_dropped_rows_are_counted_and_nothing_left_is_an_error(tmp_path):
    table = galaxies()
    table.loc[:4, "e1"], table.loc[5:6, "weight"] = -99, 0
    path = write(tmp_path / "g.parquet", table)
    note = run(path, tmp_path / "out", FEW).record["notes"][0]
    assert "5 (sentinel" in note and "2 (zero or negative weight)" in note
    with pytest.raises(md.InputError, match=r"no galaxies are left .*dec outside"):
        run(path, tmp_path / "none", {"input.select.dec": [50, 60]})
    with pytest.raises(md.InputError, match=r"limit is 4096. Raise patches.nside"):
        run(path, tmp_path / "huge", {"patches.nside": 4, "patches.pixel_arcmin": 0.01})


def test_a_mask_of_tiny_holes_is_the_same_as_cutting_those_galaxies(tmp_path):
    table, grid = galaxies(side=0.5, density=40), SkyGrid(150, 2, 0, 0.2, (200, 200))
    mask = np.random.default_rng(0).random(grid.shape) > 0.1
    header = fits.Header.fromstring(grid.wcs, sep="\n")
    fits.writeto(tmp_path / "mask.fits", mask.astype("u1"), header)
    kept = mask[WCS(header).world_to_array_index_values(table["ra"], table["dec"])]
    settings = FEW | {"peaks.smoothing_arcmin": 1.0, "peaks.snr_floor": 1}
    cut = run(write(tmp_path / "cut.parquet", table[kept]), tmp_path / "cut", settings)
    settings["input.mask"] = tmp_path / "mask.fits"
    masked = run(write(tmp_path / "all.parquet", table), tmp_path / "masked", settings)
    assert len(masked.table("peaks")) == pytest.approx(len(cut.table("peaks")), rel=0.1)
    areas = masked.table("patches").iloc[0]
    assert areas["area_deg2"] == pytest.approx(0.25, rel=0.03)
    assert areas["counted_deg2"] == pytest.approx((0.5 - 0.8 / 60) ** 2, rel=0.03)


def test_patches_that_barely_touch_the_data_add_no_area(tmp_path):
    settings = {"patches.nside": 128, "peaks.thresholds": 9, "locations.features": 0}
    found = run(
        write(tmp_path / "g.parquet", galaxies(side=1.2, density=8)), tmp_path / "o", settings
    )
    assert found.table("patches")["area_deg2"].sum() == pytest.approx(1.44, rel=0.03)


def test_a_listed_position_never_takes_a_distant_peak(tmp_path):
    path = write(tmp_path / "g.parquet", halo_catalogue(50, 0, 40000))
    listed = [[50, 0.01], [50, 0.05], [50.145, 0.145]]  # on the halo, on its slope, in a corner
    found = run(
        path, tmp_path / "o", FEW | {"locations.features": listed, "peaks.smoothing_arcmin": 1}
    )
    rows = found.table("locations", method="bootstrap", confidence=0.99)
    assert rows["label"].tolist() == ["calibrated", "vacuous"] and not rows["physical"][1]
    assert rows["dec"][1] == pytest.approx(0.05) and "footprint: 2." in found.warnings[0]


@pytest.mark.parametrize("noise", [None, 0.02])
def test_shear_that_was_smoothed_already_is_not_taken_for_signal(tmp_path, noise):
    first, second = gaussian_filter(
        np.random.default_rng(0).normal(0, 0.05, (2, 96, 96)), (0, 1, 1)
    )
    np.save(tmp_path / "g.npy", first + 1j * second)
    found = run(
        tmp_path / "g.npy",
        tmp_path / "out",
        FEW | {"input.noise": noise, "peaks.smoothing_arcmin": 2},
    )
    if noise:
        assert found.warnings[-1].startswith("The B mode scatters 2")
    else:
        assert found.maps()["snr"].max() < 4.5


def test_a_copy_of_a_file_is_refused(tmp_path):
    write(tmp_path / "a.parquet", galaxies()), write(tmp_path / "a copy.parquet", galaxies())
    with pytest.raises(md.InputError, match="hold the same galaxies"):
        run(tmp_path / "*.parquet", tmp_path / "out")


def test_overlapping_files_draw_a_warning(tmp_path):
    table = galaxies()
    write(tmp_path / "a.parquet", table[table["dec"] < 2.02])
    write(tmp_path / "b.parquet", table[table["dec"] > 1.98])
    assert "listed more than once" in run(tmp_path / "*.parquet", tmp_path / "out", FEW).warnings[0]


def test_settings_that_would_do_nothing_are_pointed_out(tmp_path):
    path = write(tmp_path / "g.parquet", galaxies())
    for key, advice in (
        ("input.pixel_arcmin", "patches.pixel_arcmin"),
        ("mock.shape_noise", "Remove"),
    ):
        with pytest.raises(md.InputError, match=advice):
            run(path, tmp_path / "out", {key: 0.3})
    run(path, tmp_path / "out", FEW)
    np.save(tmp_path / "kappa.npy", simulate_field((32, 32), 1.0))
    flat = run(
        tmp_path / "kappa.npy", tmp_path / "out", {"peaks.smoothing_arcmin": 1, "patches.nside": 4}
    )
    assert "patches.nside has no effect" in flat.warnings[0] and "in pixels" in flat.warnings[1]
    assert any("replaces the folder's tables" in note for note in flat.record["notes"])
