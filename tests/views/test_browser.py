"""The dashboard and the report, used as a person would use them."""

from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

from massdist.store.folder import Folder
from massdist.store.lock import locked
from tests.views.browser import chromium, dashboard_process, find_chromium, on_sky, settle
from tests.views.synthetic import HOSTILE, write_run

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = [
    pytest.mark.system,
    pytest.mark.skipif(find_chromium() is None, reason="Chromium is not installed"),
]


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def visiting(browser, url):
    """A page that must raise no error, and ask for nothing from anywhere else."""
    page, trouble = browser.new_page(viewport={"width": 1300, "height": 900}), []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    own = (url, f"blob:{url}", "data:")
    page.on("request", lambda asked: asked.url.startswith(own) or trouble.append(asked.url))
    page.goto(url)
    yield page
    expect(page.locator("#trouble")).to_be_hidden()
    page.close()
    assert trouble == []


def view_of(page):
    """The (left, right, bottom, top) of the map on show."""
    frame = page.evaluate("JSON.parse(document.querySelector('#patch-figure img').dataset.frames)")
    return [*frame[0]["x"], *frame[0]["y"]]


def test_a_tour_of_a_survey(browser, survey):
    with dashboard_process(survey.path) as url, visiting(browser, url) as page:
        expect(page.locator("#sky-figure img[data-pending='']")).to_be_visible()
        settle(page, "sky-figure", lambda: page.click("#colour [value=count]"))
        settle(page, "patch-figure", lambda: page.mouse.click(*on_sky(page, 1, 9)))
        expect(page.locator("#patch")).to_have_value("9")
        settle(page, "patch-figure", lambda: page.select_option("#case", "30dB"))
        mu = survey.table("patches", patch=9, case="30dB").mu[0]
        expect(page.locator("#patch-part")).to_contain_text(
            f"{mu:,.0f}" if mu >= 1000 else f"{mu:.4g}"
        )
        for layer in ("all", "truth"):
            settle(page, "patch-figure", lambda v=layer: page.click(f"#layer [value={v}]"))

        settle(page, "counts-figure", lambda: page.click("[data-tab=counts]"))
        settle(page, "counts-figure", lambda: page.click("#counts-tab [value=patch]"))
        settle(page, "counts-figure", lambda: page.click("#method [value=snr]"))
        expect(page.locator("#counts-part")).to_contain_text("Noise alone")

        settle(page, "peaks-part", lambda: page.click("[data-tab=peaks]"))
        settle(page, "peaks-part", lambda: page.click("[data-sort=dec]"))
        with page.expect_download() as started:
            page.click("#download")
        peaks = survey.table("peaks", patch=9, case="30dB").sort_values("dec", ascending=False)
        assert list(pd.read_csv(started.value.path()).snr) == pytest.approx(list(peaks.snr))

        settle(page, "patch-figure", lambda: page.click("tr[data-patch]"))
        left, right, bottom, top = view_of(page)
        north = peaks.iloc[0]
        assert ((bottom + top) / 2, (left + right) / 2) == pytest.approx((north.row, north.col))
        page.go_back()
        expect(page.locator("#peaks-tab")).to_be_visible()


def test_zooming_and_reading_a_field(browser, field):
    with dashboard_process(field.path) as url, visiting(browser, url) as page:
        image = page.locator("#patch-figure img[data-frames]")
        expect(image).to_be_visible()
        expect(page.locator("[data-tab=sky]")).to_be_hidden()
        expect(page.locator("#locations-part")).to_contain_text("vacuous")
        whole, box = view_of(page), image.bounding_box()
        page.mouse.move(box["x"] + 150, box["y"] + 100)
        expect(page.locator("#patch-readout")).to_contain_text("Dec −39.")
        page.mouse.down()
        page.mouse.move(box["x"] + 350, box["y"] + 300)
        settle(page, "patch-figure", page.mouse.up)
        left, right, bottom, top = view_of(page)
        assert right - left == pytest.approx((whole[1] - whole[0]) / 3, rel=0.02)
        assert right < whole[1] / 2 + 1 and bottom > whole[3] / 2  # the upper left
        settle(page, "patch-figure", lambda: page.click("#zoom-in"))
        assert view_of(page)[3] - view_of(page)[2] == pytest.approx((top - bottom) / 2, abs=0.1)
        settle(page, "patch-figure", lambda: page.click("#zoom-reset"))
        assert view_of(page) == whole


def test_a_failed_patch_shows_its_error_as_text(browser, partial):
    with dashboard_process(partial.path) as url, visiting(browser, url) as page:
        expect(page.locator("#name")).to_have_text("<i>é")
        expect(page.locator("#banner")).to_contain_text("Partial")
        expect(page.locator("#sky-figure img[data-pending='']")).to_be_visible()
        page.mouse.click(*on_sky(page, 4, 70))
        expect(page.locator("#patch-part")).to_contain_text(HOSTILE)
        page.click("[data-tab=run]")
        expect(page.locator("#run-part")).to_contain_text(HOSTILE)


def test_it_follows_a_run_from_an_empty_folder(browser, tmp_path):
    folder = Folder.at(tmp_path)
    folder.claim()
    with dashboard_process(tmp_path) as url, visiting(browser, url) as page:
        expect(page.locator("#banner")).to_contain_text("has not started")
        with locked(folder):
            expect(page.locator("#state")).to_have_text("running")
            write_run(tmp_path, nside=4, patches=[68, 69])
        expect(page.locator("#state")).to_have_text("done")
        expect(page.locator("#sky-figure img[data-pending='']")).to_be_visible()


def test_the_report_shows_its_figures_offline(browser, survey):
    with visiting(browser, Path(survey.path, "report.html").as_uri()) as page:
        assert page.evaluate("[...document.images].filter(image => image.naturalWidth).length") == 4
