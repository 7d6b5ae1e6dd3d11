import io
import re

import numpy as np
import pandas as pd
import pytest
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from PIL import Image

import massdist as md
from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, SkyGrid, sky_positions
from massdist.store.run import patch_maps
from massdist.views.atlas import Atlas
from massdist.views.choices import best_regions
from massdist.views.figures import canvas, images
from massdist.views.figures import patch as patch_figure
from massdist.views.figures.coordinates import compass, map_panels, scale_bar
from massdist.views.figures.overview import overview_png
from massdist.views.figures.sky import STATUS_COLOURS
from massdist.views.figures.view import MapView, fitted, stitched
from massdist.views.figures.window import Window
from massdist.views.pixels import block_means, grid_of
from tests.views.synthetic import kappa_at, write_run


def legend_of(owner):
    legend = owner.legends[0] if hasattr(owner, "legends") else owner.get_legend()
    return [text.get_text() for text in legend.get_texts()]


def map_axes(figure):
    return [axes for axes in figure.axes if axes.images]


def test_bands_are_the_table_and_carry_its_labels(survey):
    linear, log = md.plot_counts(survey, 3, "20dB").axes
    table = survey.table("peak_counts", patch=3, case="20dB")
    bands = {band.get_label(): band for band in linear.collections}
    assert (linear.get_yscale(), log.get_yscale()) == ("linear", "log")
    assert len(bands) == 3
    for (method, confidence), rows in table.groupby(["method", "confidence"]):
        (label,) = [name for name in bands if name.startswith(f"{confidence:.0%} {method}:")]
        assert all(word in label for word in rows.label)
        corners = set(map(tuple, bands[label].get_paths()[0].vertices))
        assert corners == {(r.threshold, y) for r in rows.itertuples() for y in (r.lower, r.upper)}
    curves = {line.get_label(): list(line.get_ydata()) for line in linear.lines}
    assert curves == {"MAP": list(rows["count"]), "Truth": list(rows.true_count)}


def test_clipped_thresholds_are_shaded_and_partial_totals_say_so(partial):
    linear = md.plot_counts(partial, 68).axes[0]
    clipped = partial.table("peak_counts", patch=68).query("lower_clipped").threshold
    (span,) = linear.patches
    assert span.get_x() == clipped.min() - 0.125
    assert span.get_x() + span.get_width() == clipped.max() + 0.125
    assert "Partial" in md.plot_counts(partial).axes[1].get_title("left")


def test_nulls_and_posterior_have_their_own_curves(field, flat):
    lines = md.plot_counts(field, method="snr").axes[0].lines
    stored = field.table("survey_snr_counts")[["count", "b_count", "noise_count"]]
    np.testing.assert_array_equal([line.get_ydata() for line in lines], stored.T)
    truth = md.plot_counts(flat, method="posterior").axes[0].lines[1]
    stored = flat.table("survey_peak_counts", method="posterior", confidence=0.99)
    assert list(truth.get_ydata()) == list(stored.true_count)


def test_overview_png_is_the_curves_alone_only_for_clean_mocks(field, flat):
    noisy, clean = (Image.open(io.BytesIO(overview_png(run))) for run in (field, flat))
    assert clean.height == 2 * md.plot_counts(flat).get_figheight() * 130 < noisy.height


def test_patch_shows_the_stored_maps_with_e_and_b_on_one_scale(field):
    figure, stored = md.plot_patch(field), field.maps()
    names = ["field_mean", "snr", "kappa_ks_smooth", "kappa_b_smooth"]
    drawn = [axes.images[0] for axes in map_axes(figure)]
    for name, image in zip(names, drawn, strict=True):
        expected = stored[name].where(stored.observed)
        expected = expected.dropna("row", how="all").dropna("col", how="all")  # cropped to the data
        np.testing.assert_array_equal(image.get_array().filled(np.nan), expected)
    assert drawn[2].get_clim() == drawn[3].get_clim()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_zoomed_map_keeps_its_pixels_in_place(flat):
    (axes,) = map_axes(md.plot_patch(flat, maps="truth", centre=(3, 40), width=10))
    left, _, bottom, _ = axes.images[0].get_extent()
    value = axes.images[0].get_array()[int(3 - bottom), int(40 - left)]
    assert value == flat.maps().truth[3, 40]
    assert (axes.get_xlim(), axes.get_xlabel()) == ((35, 45), "Column")


def test_a_map_with_no_scale_is_measured_in_pixels(flat):
    assert md.plot_patch(flat, maps="snr").axes[0].get_title("left").endswith(" px)")
    assert md.plot_counts(flat, method="posterior").axes[1].get_title("left").count(" px\n")


def test_faint_regions_keep_only_their_inner_ring_on_the_whole_map(partial):
    regions = partial.table("locations", patch=68)
    regions = pd.concat([regions, regions.assign(confidence=0.68)], ignore_index=True)
    assert patch_figure._uncluttered(regions).confidence.tolist() == [0.68]


def test_noise_is_not_stretched_until_it_looks_like_signal():
    faint = np.random.default_rng(0).normal(0, 1e-4, (20, 20))
    assert images.limits("kappa", faint, noise=0.01) == (-0.01, 0.05)
    assert images.limits("snr", faint, noise=0.01) == (-5, 5)
    assert images.limits("kappa", 1e3 * faint, noise=0.01)[1] == 1e3 * faint.max()


def test_large_maps_are_averaged_down(monkeypatch):
    monkeypatch.setattr(images, "MOST_PIXELS", 4)
    values = np.arange(88.0).reshape(8, 11)
    small, extent = images.cut_out(values, Window.whole(values.shape))
    assert (small.shape, extent) == ((3, 4), (-0.5, 11.5, -0.5, 8.5))
    assert small[1, 2] == pytest.approx(values[3:6, 6:9].mean())
    assert block_means(np.eye(2, dtype=bool), 2) == 0.5


def test_each_feature_shows_the_region_that_says_most(field):
    figure, table = md.plot_locations(field), field.table("locations")
    assert "vacuous" in set(table.label)
    # Whether chains mix beside a cluster of S/N 25 is down to chance.
    labelled = table.assign(label=table.label.replace("unmixed", "calibrated"))
    assert set(best_regions(labelled).method) == {"field"}
    method = "bootstrap" if "unmixed" in set(table.label) else "field"
    assert f"68%, 99% {method} region: calibrated" in legend_of(figure)
    for region in table[table.method == method].itertuples():
        lines = map_axes(figure)[region.feature].lines
        line = lines[int(region.confidence > 0.9)]
        # North is up and east is to the left, about the region's own centre.
        centre = SkyCoord(region.ra, region.dec, unit="deg")
        east, north = centre.spherical_offsets_to(
            SkyCoord(region.contour_ra, region.contour_dec, unit="deg")
        )
        x, y = (line.get_xydata()[:-1] - np.mean(line.axes.get_xlim())).T
        pixel = np.hypot(east.deg, north.deg).sum() / np.hypot(x, y).sum()
        np.testing.assert_allclose([-x, y], np.array([east.deg, north.deg]) / pixel, atol=0.05)
        assert line.get_linestyle() == ("-" if region.label == "calibrated" else "--")


def galactic(step):
    wcs = WCS(naxis=2)
    wcs.wcs.ctype, wcs.wcs.crval = ["GLON-TAN", "GLAT-TAN"], [100, 30]
    wcs.wcs.crpix, wcs.wcs.cdelt = [32, 32], [step, 0.01]
    return FlatGrid((64, 64), 0.6, wcs.to_header_string())


@pytest.mark.parametrize(
    "grid",
    [
        SkyGrid(0.01, -40, 0, 0.2, (64, 80)),
        SkyGrid(200, 10, 43.5, 30, (64, 64)),
        SkyGrid(45, 88, -20, 10, (64, 64)),
        galactic(-0.01),
        galactic(0.01),
    ],
    ids=["across RA 0", "turned", "pole", "galactic", "mirrored"],
)
def test_ticks_and_compass_tell_the_truth(grid):
    view = MapView(grid, Window.whole(grid.shape))
    figure, (axes,) = map_panels(view, 1, 1, 4)
    compass(axes, view)
    canvas.image_of(figure)
    for number, axis in enumerate(axes._all_coords[-1]):
        (side,) = set(axis.get_ticklabel_position()) - {"#"}
        assert axis.get_axislabel() == ("Right ascension", "Declination")[number]
        said, places = (getattr(axis._ticks, name)[side] for name in ("world", "pixel"))
        assert len(said) or (number and grid.dec > 80)  # about a pole, Dec may miss that side
        true = sky_positions(grid, np.reshape(places, (-1, 2))[:, ::-1])[number]
        assert np.abs((true - said + 180) % 360 - 180).max(initial=0) < grid.pixel_arcmin / 600

    middle = (np.array(grid.shape) - 1) / 2
    (ra,), (dec,) = sky_positions(grid, middle)
    north, corner, east = axes.lines[0].get_xydata()
    arms = np.array([north - corner, east - corner])
    for arm, towards in zip(arms, [(ra, dec + 1e-4), (ra + 1e-4, dec)], strict=True):
        there = np.array(grid.pixels(healpix.unit_vectors(*towards)))
        step = axes.transData.transform(there[::-1]) - axes.transData.transform(middle[::-1])
        assert arm @ step / np.hypot(*arm) / np.hypot(*step) > 0.999
    assert np.linalg.det(arms) > 0  # east is anticlockwise from north, as on the sky


@pytest.mark.parametrize(
    ("pixel", "text", "pixels"), [(None, "20 px", 20), (0.01, "10″", 100 / 6), (6, "2°", 20)]
)
def test_scale_bar(pixel, text, pixels):
    _, (axes,) = canvas.panels(1, 1, (4, 4), (1, 1, 1, 1))
    scale_bar(axes, MapView(FlatGrid((100, 100), pixel, None), Window.whole((100, 100))))
    assert axes.texts[0].get_text() == text
    assert 100 * np.ptp(axes.lines[0].get_xdata()) == pytest.approx(pixels)


def test_grids_are_recovered_from_their_headers(survey):
    for patch in (3, 8):
        maps = survey.maps(patch, "20dB")
        ra, dec = sky_positions(grid_of(patch_maps(survey, patch, "20dB", ["kappa"])), [(3, 20)])
        assert (ra[0], dec[0]) == pytest.approx((float(maps.ra[3, 20]), float(maps.dec[3, 20])))


def test_the_stitched_map_is_the_sky_and_can_be_read_by_degrees(partial):
    view = fitted(atlas := Atlas(partial, "observed"))
    assert stitched(atlas, "kappa", view, seconds=-1)[1] == 3
    values, lacking = stitched(atlas, "kappa", view)
    owners = healpix.pixel_of(4, view.vectors())
    assert not lacking and np.array_equal(np.isfinite(values), np.isin(owners, [68, 69, 71]))
    assert np.nanmax(np.abs(values - kappa_at(view.vectors()))) < 0.002


def test_a_smooth_map_is_drawn_between_its_pixels(partial):
    vectors = healpix.centres(256, np.arange(71 * 64**2, 72 * 64**2))
    atlas = Atlas(partial, "observed")
    blocky, smooth = (atlas.sample("kappa", vectors, smooth=each)[0] for each in (False, True))
    assert np.abs(smooth - kappa_at(vectors)).max() < np.abs(blocky - kappa_at(vectors)).max() / 10


@pytest.mark.parametrize("which", ["field", "partial"])
def test_the_sky_is_north_up_and_fitted_to_the_data(request, which):
    run = request.getfixturevalue(which)
    axes = md.plot_sky(run).axes[0]
    assert np.allclose(axes.wcs.wcs.get_pc(), np.eye(2)) and axes.wcs.wcs.cdelt[0] < 0
    has_data = (axes.images[0].get_array()[..., :3] != (241, 243, 246)).any(axis=-1)
    assert has_data.any(axis=0).mean() > 0.85 and has_data.any(axis=1).mean() > 0.85
    assert not has_data[[0, -1]].any() and not has_data[:, [0, -1]].any()


def test_patches_are_painted_where_they_lie(partial):
    figure = md.plot_sky(partial, colour="status")
    wcs, image = figure.axes[0].wcs, figure.axes[0].images[0].get_array()
    for patch, status in ((68, "done"), (70, "failed")):
        row, col = wcs.world_to_array_index_values(*healpix.coordinates(healpix.centres(4, patch)))
        seen = {f"#{bytes(pixel[:3]).hex()}" for pixel in image[row, col - 4 : col + 5].data}
        assert seen - {"#ffffff"} == {STATUS_COLOURS[status]}
    assert legend_of(figure) == ["done: 3", "failed: 1"]


def test_the_whole_sky_is_labelled_in_whole_degrees():
    figure, (axes,) = map_panels(MapView.whole_sky(0), 1, 1, 8)
    canvas.image_of(figure)
    labels = {text for own in axes.coords[0]._ticklabels.text.values() for text in own}
    assert {re.sub(r"\D", "", text) for text in labels} == {"120", "60", "0", "300", "240"}


def test_mollweide_agrees_with_healpy():
    import healpy

    ra, dec = healpix.coordinates(MapView.whole_sky(180).vectors()[400, 300])
    x, y = healpy.projector.MollweideProj(rot=(180, 0)).ang2xy(ra, dec, lonlat=True)
    assert ((x + 2) * 280 - 0.5, (y + 1) * 280 - 0.5) == pytest.approx((300, 400), abs=0.05)


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda run: md.plot_counts(run, method="posterior"), "Choose one of snr, hpd"),
        (lambda run: md.plot_counts(run, 99), "no patch 99"),
        (lambda run: md.plot_locations(run, 99), "no patch 99"),
        (lambda run: md.plot_sky(run, "5dB"), "Choose one of observed"),
        (lambda run: md.plot_sky(run, colour="red"), "Choose one of kappa"),
        (lambda run: md.plot_patch(run, 70), "it is failed"),
        (lambda run: md.plot_patch(run, maps="truth"), "no truth map"),
        (lambda run: md.plot_patch(run, centre=(150, 2)), r"not a \(row, col\)"),
        (lambda run: md.plot_patch(run, width=0), "at least 2"),
    ],
)
def test_mistakes_are_explained(partial, draw, words):
    with pytest.raises(md.InputError, match=words):
        draw(partial)


def test_a_run_whose_patches_all_failed_says_so(tmp_path):
    write_run(tmp_path, nside=1, patches=[0], errors={0: "boom"})
    run = md.open_run(tmp_path)
    assert "no peak counts" in md.plot_counts(run).axes[0].texts[0].get_text()
    with pytest.raises(md.InputError, match="no map to draw"):
        md.plot_patch(run)
