"""The dashboard and the report, used as a person would use them."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from PIL import Image

from massdist.store.folder import Folder
from massdist.store.lock import locked
from tests import runs
from tests.system.tools import Spawner, reserved_port, wait_for_server
from tests.views.browser import (
    column,
    dashboard_process,
    drag,
    drawn,
    enter,
    frame,
    listed,
    middle,
    model,
    open_tab,
    visiting,
    zoom,
)
from tests.views.synthetic import HOSTILE, kappa_at, write_run

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.system


def centre_of(facts):
    return SkyCoord(facts["ra"], facts["dec"], unit="deg")


def readout_at(page, x, y):
    """The position and the value under the pointer."""
    page.mouse.move(x + 30, y)
    page.wait_for_timeout(300)
    page.mouse.move(x, y)
    page.wait_for_timeout(700)
    text = model(page, "readout", "text").replace("−", "-")
    ra, dec, value = map(float, re.match(r"RA (.*)°, Dec (.*)° · .+ = (\S+)", text).groups())
    return SkyCoord(ra, dec, unit="deg"), value


def reddest(page):
    """The middle of the darkest red, in pixels to the right of and above the centre."""
    page.mouse.move(*middle(page, -300, 290))  # or a tooltip may hide it
    page.wait_for_timeout(300)
    pixels = np.array(Image.open(io.BytesIO(page.screenshot(clip=frame(page)))).convert("RGB"), int)
    page.mouse.move(*middle(page))
    rows, cols = np.nonzero(np.abs(pixels - (103, 0, 31)).sum(axis=-1) < 12)
    return np.mean(cols) + 0.5 - pixels.shape[1] / 2, pixels.shape[0] / 2 - np.mean(rows) - 0.5


HALO = SkyCoord(0.12, -41.72, unit="deg")


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    """One halo, in a survey that has RA 0 and the corner of three patches in it."""
    rng = np.random.default_rng(0)
    ra, dec = rng.uniform(-0.7, 0.7, 60_000) % 360, rng.uniform(-42.3, -41.3, 60_000)
    sky = SkyCoord(ra, dec, unit="deg")
    squared, towards = (sky.separation(HALO).arcmin / 1.5) ** 2, sky.position_angle(HALO).rad
    tangential = 0.5 * (2 / squared * (1 - (1 + squared) ** -0.5) - (1 + squared) ** -1.5)
    shape = tangential * np.exp(2j * towards) + rng.normal(0, 0.1, (2, ra.size)).T @ [1, 1j]
    table = pd.DataFrame({"ra": ra, "dec": dec, "e1": shape.real, "e2": shape.imag})
    settings = {"patches.nside": 64, "peaks.snr_floor": 1.5, "peaks.smoothing_arcmin": 1.5}
    settings |= {"statistics.filters": "crittenden:3", "statistics.rotations": 3}
    return runs.run(table, tmp_path_factory.mktemp("planted"), settings)


def test_a_planted_halo_is_drawn_where_it_is(browser, planted):
    with (
        dashboard_process(planted.path) as url,
        visiting(browser, f"{url}?layer=snr&high=8&low=-8") as page,
    ):
        view = drawn(page)
        assert centre_of(view).separation(SkyCoord(0, -41.8, unit="deg")).arcmin < 1.5
        assert 1.04 < view["width"] < 1.2  # the data's width fills the frame
        for move in (lambda: drawn(page), lambda: drag(page, 120, 70), lambda: zoom(page, 2)):
            view = move()
            east, north = centre_of(view).spherical_offsets_to(HALO)
            seen = np.multiply(reddest(page), 60 * view["width"] / view["frame"][1])
            assert seen == pytest.approx([-east.arcmin, north.arcmin], abs=0.5)
        right, up = reddest(page)
        position, value = readout_at(page, *middle(page, right, -up))
        assert position.separation(HALO).arcmin < 0.5
        assert value == pytest.approx(planted.table("peaks").snr.max(), rel=0.1)

        page.goto(page.url)  # as from a bookmark
        again = drawn(page)
        assert centre_of(again).separation(centre_of(view)).arcsec < 1 and again["layer"] == "snr"
        assert again["width"] == pytest.approx(view["width"], rel=1e-3)


def test_the_table_and_the_sky_are_linked(browser, planted):
    peaks = planted.table("peaks").sort_values("snr", ascending=False, ignore_index=True)
    with dashboard_process(planted.path) as url, visiting(browser, url) as page:
        whole = drawn(page)
        expect(page.get_by_text("Verdict:")).to_be_visible()
        expect(listed(page)).to_have_text(list(peaks.name))
        assert len(peaks) > 5

        east, north = centre_of(whole).spherical_offsets_to(HALO)
        page.mouse.click(
            *middle(page, *np.multiply([-east.deg, -north.deg], whole["frame"][1] / whole["width"]))
        )
        assert centre_of(drawn(page, "facts.width < 0.6")).separation(HALO).arcmin < 0.5
        expect(page.locator("h3")).to_contain_text(peaks.name[0])
        expect(page.get_by_text(f"S/N {peaks.snr[0]:.2f}").first).to_be_visible()
        expect(page.locator("tr[aria-selected]")).to_contain_text(peaks.name[0])
        assert column(page, "regions", "colour")

        listed(page).nth(3).click()
        drawn(page, f"Math.abs(facts.dec - {peaks.dec[3]}) < 1e-6")
        enter(page, "Go to", peaks.name[2][4:])
        drawn(page, f"Math.abs(facts.dec - {peaks.dec[2]}) < 1e-6")
        enter(page, "Go to", "23:59:00 -41:30:00")
        drawn(page, "Math.abs(facts.ra - 359.75) + Math.abs(facts.dec + 41.5) < 1e-6")
        enter(page, "Go to", "<b>nowhere")
        expect(page.get_by_text("Nothing is named “<b>nowhere”")).to_be_visible()


def test_counts_and_statistics_are_hovered_and_zoomed(browser, planted):
    with dashboard_process(planted.path) as url, visiting(browser, url) as page:
        drawn(page)
        for tab, tip in (("Counts", "Noise alone:"), ("Statistics", "Noise error:")):
            open_tab(page, tab)
            page.wait_for_timeout(2000)
            before = model(page, tab.lower(), "x_range.end")
            page.mouse.move(400, 450, steps=3)
            expect(page.get_by_text(tip)).to_be_visible()
            page.mouse.wheel(0, -240)
            page.wait_for_timeout(500)
            assert model(page, tab.lower(), "x_range.end") < before
        open_tab(page, "Summary")
        expect(page.get_by_alt_text("The map of the convergence")).to_be_visible()


@pytest.fixture(scope="module")
def whole_sky(tmp_path_factory):
    write_run(folder := tmp_path_factory.mktemp("whole"), nside=2, patches=range(48), pixels=64)
    with dashboard_process(folder) as url:
        yield url


@pytest.mark.parametrize("slowly", [False, True])
@pytest.mark.parametrize(
    ("dec", "width", "right", "down"), [(88, 25, 0, 200), (-87, 25, 120, -240), (0, 340, 0, 300)]
)
def test_a_drag_ends_at_one_place_however_fast(browser, whole_sky, dec, width, right, down, slowly):
    with visiting(browser, f"{whole_sky}?ra=30&dec={dec}&width={width}") as page:
        pixel = width / drawn(page)["frame"][1]
        expected = centre_of(drawn(page)).directional_offset_by(
            np.arctan2(right, down) * u.rad, np.hypot(right, down) * pixel * u.deg
        )
        assert centre_of(drag(page, right, down, slowly)).separation(expected).deg < pixel


def test_the_sky_stays_still_while_its_readout_changes(browser, whole_sky):
    with visiting(browser, whole_sky) as page:
        drawn(page)
        readout_at(page, *middle(page))
        before = frame(page)
        page.route("**/*.css", lambda _unanswered: None)  # as while the server is busy
        readout_at(page, *middle(page, 50, 50))
        assert frame(page) == before


def test_the_whole_sky_turns_over_a_pole_and_zooms_to_a_pixel(browser, whole_sky):
    with visiting(browser, whole_sky) as page:
        assert drawn(page)["width"] > 320
        enter(page, "Go to", "30 88")
        view = drawn(page, "Math.abs(facts.dec - 88) < 1e-6")
        beyond = drag(page, 0, 200)
        assert beyond["ra"] == pytest.approx(210, abs=1)
        assert beyond["dec"] == pytest.approx(92 - 200 * view["width"] / view["frame"][1], abs=0.3)
        for offset in ((0, 0), (-300, -250), (310, 100)):
            position, value = readout_at(page, *middle(page, *offset))
            assert value == pytest.approx(kappa_at(position.cartesian.xyz.value), abs=0.002)
        while drawn(page)["width"] > 4:
            zoom(page, 3)
        assert (
            len(
                np.unique(
                    page.evaluate(
                        "Array.from(new Set("
                        "Bokeh.documents[0].get_model_by_name('image').data.image[0]))"
                    )
                )
            )
            < 100
        )


def test_a_map_with_no_sky_has_the_same_view(browser, flat):
    with dashboard_process(flat.path) as url, visiting(browser, url) as page:
        whole = drawn(page)
        enter(page, "Go to", "50 10")
        drawn(page, f"facts.width < {whole['width']}")
        page.mouse.move(*middle(page))
        value = f"{flat.maps().kappa.values[10, 50]:.4g}".replace("-", "−")
        expect(page.get_by_text(f"row 10, column 50 · MAP κ = {value}")).to_be_visible()


def test_xray_groups_are_drawn_over_cosmos(browser, public_data, tmp_path):
    run = runs.run(public_data / "cosmos_catalogue.parquet", tmp_path, {"peaks.bounds": False})
    groups = np.loadtxt(file := public_data / "cosmos_xray_groups.txt", usecols=(0, 1, 2))
    with dashboard_process(run.path, "--overlay", str(file)) as url, visiting(browser, url) as page:
        view, names = drawn(page), column(page, "overlay", "name")
        assert len(names) > 0.9 * len(groups)
        listed = groups[[list(groups[:, 0]).index(float(name)) for name in names]]
        east, north = centre_of(view).spherical_offsets_to(SkyCoord(listed[:, 1:] * u.deg))
        np.testing.assert_allclose(column(page, "overlay", "x"), -east.deg, atol=1e-4)
        np.testing.assert_allclose(column(page, "overlay", "y"), north.deg, atol=1e-4)


def test_markup_stays_text(browser, partial, tmp_path):
    name, patch = "<img src=x onerror=alert(1)> $$x$$", partial.table("patches").iloc[0]
    pd.DataFrame({"Name": [name], "RA": patch.ra, "Dec": patch.dec}).to_csv(
        own := tmp_path / "<b>.csv"
    )
    with (
        dashboard_process(partial.path, "--overlay", str(own)) as url,
        visiting(browser, url) as page,
    ):
        drawn(page)
        expect(page.locator("h1")).to_contain_text("<i>é")
        expect(page.get_by_text("Partial: 1 of 4")).to_be_visible()
        assert column(page, "failed", "name") == [f"Patch 70 failed: {HOSTILE}"]
        enter(page, "Go to", name)
        drawn(page, f"Math.abs(facts.dec - {patch.dec}) < 1e-6")
        page.mouse.move(*middle(page), steps=3)
        expect(page.get_by_text(name)).to_be_visible()
        open_tab(page, "Run")
        expect(page.get_by_role("cell", name="<script>").first).to_contain_text(HOSTILE)


def test_it_follows_a_run_from_an_empty_folder(browser, tmp_path):
    folder = Folder.at(tmp_path)
    folder.claim()
    with dashboard_process(tmp_path) as url, visiting(browser, url) as page:
        expect(page.get_by_text("has not started")).to_be_visible()
        with locked(folder):
            expect(page.locator("h1")).to_contain_text("running")
            write_run(tmp_path, nside=4, patches=[68, 69])
        expect(page.locator("h1")).to_contain_text("done")
        open_tab(page, "Sky")
        drawn(page)
        expect(listed(page)).to_have_count(80)


def test_a_bookmark_of_the_first_release_opens_its_patch(browser, survey):
    patch = survey.table("patches", patch=9).iloc[0]
    with (
        dashboard_process(survey.path) as url,
        visiting(browser, f"{url}#tab=patch&patch=9&case=30dB") as page,
    ):
        page.wait_for_url(re.compile(r"\?"))
        assert centre_of(drawn(page)).separation(centre_of(patch)).deg < 10
        assert model(page, "case", "value") == "30dB"


def test_the_report_shows_its_figures_offline(browser, survey):
    with visiting(browser, Path(survey.path, "report.html").as_uri()) as page:
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert len(widths) == 5 and all(widths)


@pytest.fixture(scope="module")
def jupyter(tmp_path_factory):
    """The address of a real Jupyter server with its proxy, under a hub's name and path."""
    pytest.importorskip("jupyter_server_proxy")
    with Spawner(home := tmp_path_factory.mktemp("jupyter")) as spawn:
        options = {
            "ServerApp.ip": "127.0.0.1",
            "ServerApp.port": (port := reserved_port()),
            "ServerApp.base_url": "/user/me/",
            "ServerApp.allow_remote_access": True,
            "ServerApp.allow_root": True,
            "IdentityProvider.token": "dummy",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        wait_for_server(spawn("jupyter", "server", *flags, env={"HOME": str(home)}), port)
        yield f"http://hub.invalid:{port}/user/me"


@pytest.mark.parametrize("route", ["proxy", "proxy/absolute"])
def test_behind_jupyters_proxy(browser, jupyter, planted, route):
    port = reserved_port()
    options = ["--port", str(port), "--allow-host", "hub.invalid"]
    options += ["--prefix", f"/user/me/{route}/{port}"] * (route == "proxy/absolute")
    url = f"{jupyter}/{route}/{port}/"
    with dashboard_process(planted.path, *options), visiting(browser, f"{url}?token=dummy") as page:
        drawn(page)
        assert listed(page).first.inner_text() in set(planted.table("peaks").name)
        enter(page, "Go to", "23:59:00 -41:30:00")  # through the websocket
        drawn(page, "Math.abs(facts.ra - 359.75) + Math.abs(facts.dec + 41.5) < 1e-6")
        with page.expect_download() as started:
            page.get_by_text("Download this list").click()
        assert len(pd.read_csv(started.value.path())) == len(planted.table("peaks"))
