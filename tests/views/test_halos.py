"""How halos are shown: in the terminal, the report, the figures, the dashboard and the exports."""

import numpy as np
import pandas as pd
import pytest
import sacc
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS

import massdist as md
from massdist.views.dashboard.session import WatchedRun
from massdist.views.export import export
from massdist.views.figures.canvas import encoded
from massdist.views.halo_findings import with_errors
from tests import runs
from tests.test_cli import HERE, invoke
from tests.views.test_findings import altered

NAME = "=<b>$\\Abell [red]1$"
RA, DEC = 150.04, 60.03


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """Across several patches, whose grids are turned."""
    folder = tmp_path_factory.mktemp("halos")
    planted = ["--cluster", f"1.5e15,0.3,{RA},{DEC},4", "--cluster", "2e13,0.4,149.7,59.85"]
    sky = ["--dec=60", "--side=0.5", "--redshifts", "--seed=1"]
    invoke("simulate", folder / "g.fits", *sky, *planted)
    known = pd.read_csv(path := folder / "g_clusters.csv")
    known.assign(name=[NAME, "group"]).to_csv(path, index=False)
    settings = {
        "clusters.known": path,
        "redshift.column": "z",
        "redshift.edges": [0, 0.9, 5],
        "statistics.filters": "crittenden:1.5",
        "statistics.measures": "pdf",
        "patches.nside": 128,
        "field.enabled": "false",
        "sphere.nside": 0,
    }
    sets = [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    printed = invoke("run", folder / "g.fits", "--out", folder / "out", *HERE, *sets)
    return md.open_run(folder / "out"), printed, folder


def test_the_terminal_and_the_report_lead_with_the_halos(made):
    _, printed, folder = made
    page = (folder / "out/report.html").read_text()
    for text in (printed, page):
        places = [
            text.index(words) for words in ("2 halos", "Peaks that match", "Checks of the data")
        ]
        assert places == sorted(places) and "M200c (1e14 M☉)" in text and "upper limit" in text
    assert NAME in printed and "<b>$" not in page and "Not drawn" not in page
    assert all(
        f'alt="{words}' in page for words in ("Close-ups of the halos", "The stacked profile")
    )


def test_errors_are_given_to_the_figures_that_they_deserve():
    assert with_errors(14.23, 11.71, 17.12) == "14.2 +2.9 −2.5"
    assert with_errors(14.23, 8.7, 21.9) == "14 +8 −6"
    assert with_errors(0.2371, 0.2155, 0.2633) == "0.237 +0.026 −0.022"


def test_the_figure_has_north_up_and_everything_in_its_place(made):
    turned = WCS(naxis=2)
    turned.wcs.ctype, turned.wcs.crval = ["RA---TAN", "DEC--TAN"], [150, 60]
    turned.wcs.crpix, turned.wcs.cd = [300, 300], 1e-3 * np.array([[0.6, 0.8], [0.8, -0.6]])
    star = SkyCoord(149.9, 60.1, unit="deg")
    x, y = turned.world_to_pixel(star)
    rows, cols = np.indices((600, 600))
    image = np.exp(-((rows - y) ** 2 + (cols - x) ** 2) / 50)
    fits.writeto(path := made[2] / "image.fits", image, turned.to_header())

    figure = md.plot_cluster(
        made[0], NAME, image=path, markers=Table({"RA": [149.9], "Dec": [60.1]})
    )
    axes, (drawn,) = figure.axes[0], figure.axes[0].images
    west, north = np.subtract(
        axes.wcs.world_to_pixel(star), axes.wcs.world_to_pixel_values(RA, DEC)
    )
    assert west > 0 and north > 0 and np.allclose(axes.wcs.wcs.get_pc(), np.eye(2))
    values, (left, right, bottom, top) = drawn.get_array(), drawn.get_extent()
    row, col = (np.unravel_index(values.argmax(), values.shape) + np.array(0.5)) / values.shape
    shown = left + col * (right - left), bottom + row * (top - bottom)
    assert shown == pytest.approx(np.array(axes.wcs.world_to_pixel(star)), abs=0.5)
    assert axes.lines[-2].get_xydata()[0] == pytest.approx(shown, abs=0.5)
    innermost = axes.collections[0].get_paths()[-1].vertices.mean(axis=0)
    assert (
        axes.wcs.pixel_to_world(*innermost).separation(SkyCoord(RA, DEC, unit="deg")).arcmin < 0.6
    )
    assert encoded(figure)
    with fits.open(path) as opened:
        again = md.plot_cluster(made[0], NAME, image=opened).axes[0].images[0].get_array()
    np.testing.assert_array_equal(again, values)


def test_the_figure_is_cropped_to_the_data(made):
    axes = md.plot_cluster(made[0], contours="kappa", width_arcmin=200).axes[0]
    sides = 60 * axes.wcs.wcs.cdelt[1] * np.ptp([axes.get_xlim(), axes.get_ylim()], axis=1)
    assert sides == pytest.approx([30, 30], abs=3)


def test_markers_that_all_miss_the_figure_are_warned_of(made):
    with pytest.warns(UserWarning, match="none of the markers"):
        md.plot_cluster(made[0], markers=[(10, 10)])


def test_the_profile_shows_its_table(made):
    rings = made[0].table("profiles").query("name == @NAME")
    figure = md.plot_profile(made[0])
    drawn = [line.get_ydata() for line in figure.axes[0].lines[:2]]
    np.testing.assert_allclose(np.array(drawn, float), [rings.g_t, rings.model])
    assert encoded(figure) and "2 known objects" in md.plot_profile(made[0], "stack").axes[
        0
    ].get_title("left")


def test_a_ring_of_one_galaxy_is_left_out_and_the_figure_says_so(made):
    rings = made[0].table("profiles").query("name == @NAME").reset_index(drop=True)
    assert "not drawn" not in md.plot_profile(made[0]).axes[0].get_title("left")
    rings.loc[0, "galaxies"] = 1
    axes = md.plot_profile(altered(made[0], profiles=rings)).axes[0]
    assert list(axes.lines[0].get_ydata()) == list(rings.g_t[1:])
    assert "not drawn" in axes.get_title("left")


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda run: md.plot_profile(run, "nobody"), 'no profile called "nobody"'),
        (lambda run: md.plot_cluster(run, "nobody"), 'called "nobody". It has .*group'),
        (lambda run: md.plot_cluster(run, contours="mass"), "snr"),
        (lambda run: md.plot_cluster(run, markers=[150, 60]), "list of"),
        (lambda run: md.plot_cluster(run, image=fits.PrimaryHDU(np.ones((4, 4)))), "with a WCS"),
    ],
)
def test_what_cannot_be_drawn_is_explained(made, draw, words):
    with pytest.raises(md.InputError, match=words):
        draw(made[0])


def test_the_dashboard_shows_the_known_objects_unasked(made):
    assert sorted(WatchedRun(made[0].path).overlaid().names) == [NAME, "group"]


def test_the_exports_have_the_halos_and_real_tracers(made, tmp_path):
    run, z = made[0], Table.read(made[2] / "g.fits")["z"]
    export(run, tmp_path, ["csv", "fits", "sacc"], lambda text: None)
    assert str(Table.read(tmp_path / "fits/halos.fits")["mass"].unit) == "solMass"
    assert "\n=" not in (text := (tmp_path / "csv/profiles.csv").read_text()) and "Abell" in text
    tracers = sacc.Sacc.load_fits(str(tmp_path / "sacc/statistics_jackknife.sacc")).tracers
    counted = sacc.Sacc.load_fits(str(tmp_path / "sacc/snr_z1.sacc")).tracers["kappa"]
    for tracer, own in ((tracers["z2"], z[(z >= 0.9) & (z < 5)]), (counted, z[z < 0.9])):
        assert np.trapezoid(tracer.z * tracer.nz, tracer.z) == pytest.approx(own.mean(), abs=1e-3)


def test_pure_noise_has_no_halo_and_says_so(tmp_path):
    file = runs.write(tmp_path / "noise.parquet", runs.ragged_noise(0, side=0.4))
    settings = ["redshift.distribution=1", "field.enabled=false", "input.ra_unit=deg"]
    command = ["run", file, "--out", tmp_path / "out", *HERE, *(f"--set={s}" for s in settings)]
    printed = invoke(*command, "--set=clusters.redshift=0.3")
    assert "No halo: no peak reaches S/N 5" in printed and "Warning" not in printed

    middle = pd.read_parquet(file)[["ra", "dec"]].median().tolist()
    printed = invoke(*command, f"--set=clusters.known={middle}")
    (row,) = (line for line in printed.splitlines() if line.endswith("prior-dominated"))
    assert " < " in row and "+" not in row  # its fitted redshift is only the prior
    assert (
        not md.plot_cluster(md.open_run(tmp_path / "out"), levels=[6])
        .axes[0]
        .collections[0]
        .get_paths()[0]
        .vertices.size
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["g.fits", "--cluster", "1e15"], "a mass and a redshift"),
        (["g.fits", "--cluster", "15,0.3"], "in M☉"),
        (["g.npy", "--cluster", "1e15,0.3"], "Write a catalogue"),
    ],
)
def test_a_cluster_that_cannot_be_planted(tmp_path, arguments, words):
    with pytest.raises(md.InputError, match=words):
        invoke("simulate", tmp_path / arguments[0], *arguments[1:])
    assert not list(tmp_path.iterdir())
