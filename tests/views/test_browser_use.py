"""What a person expects of the dashboard, on a run that has every analysis."""

import re
import shutil
from contextlib import ExitStack
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd
import pytest

import massdist as md
from tests import runs
from tests.system import whole_job
from tests.system.relay import forwarded
from tests.system.tools import reserved_port
from tests.views.browser import (
    MODEL,
    box_of,
    choose,
    column,
    dashboard_process,
    drag,
    drawn,
    enter,
    field_of,
    header,
    is_drawn,
    listed,
    middle,
    model,
    open_tab,
    visiting,
    zoom,
)

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)
pytestmark = pytest.mark.system

SETTINGS = whole_job.SETTINGS | {
    "cluster.workers": 0,
    "patches.pixel_arcmin": 0.8,
    "peaks.smoothing_arcmin": 1.2,
    "redshift.combine": "pairs",
    "field.thresholds": [0.02, 0.04, 0.1, 0.3],
    "statistics.measures": ["peaks", "pdf", "minkowski"],
    "statistics.edges": [-2, -1, 0, 1, 2, 3, 4, 9],
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("everything")
    runs.run(whole_job.write_catalogue(folder / "galaxies.parquet"), folder / "run", SETTINGS)
    for command in whole_job.COMMANDS[1:]:
        whole_job.perform(command, None, folder / "run", {"cluster.workers": 0})
    return md.open_run(folder / "run")


@pytest.fixture(scope="module")
def peaks(run):
    peaks = run.table("peaks", case="observed")
    assert len(peaks) > 5
    return peaks.sort_values("snr", ascending=False, ignore_index=True)


@pytest.fixture(scope="module")
def url(run):
    with dashboard_process(run.path) as url:
        yield url


@pytest.fixture
def page(browser, url):
    with visiting(browser, url) as page:
        drawn(page)
        yield page


def plotted(page, plot, words):
    """Wait for a plot that has those words above it, and give all of them."""
    titles = f"{MODEL.format(plot)}?.above.map(title => title.text).join(' ')"
    page.wait_for_function(f"{titles}?.includes({words!r})")
    return page.evaluate(titles)


def downloaded(page):
    with page.expect_download() as started:
        page.get_by_text("Download this list").click()
    return pd.read_csv(started.value.path())


def assert_fills(box, size):
    assert 0 <= size[0] - box["x"] - box["width"] < 20
    assert 0 <= size[1] - box["y"] - box["height"] < 20


def test_it_fits_and_fills_the_window(browser, url):
    with visiting(browser, url, (1280, 720)) as page:
        for size in ((1280, 720), (1920, 1080), (1280, 720)):
            page.set_viewport_size({"width": size[0], "height": size[1]})
            view = drawn(page, f"Math.abs(facts.frame[1] - {size[0] - 750}) < 30")
            assert_fills(page.evaluate(box_of("sky", "whole")), size)  # with its bar and its axes
            expect(field_of(page, "Case")).to_be_in_viewport(ratio=1)
            root = "document.documentElement"
            assert page.evaluate(f"[{root}.scrollWidth, {root}.scrollHeight]") == list(size)
            height, width = view["frame"]
            left, right, bottom, top = view["ranges"]
            assert (right - left) / width == pytest.approx((top - bottom) / height, rel=0.01)
            assert 0.4 < min(right - left, top - bottom) < 0.5  # degrees: the data fill it
        open_tab(page, "Counts")
        plotted(page, "counts", "True peaks")
        page.wait_for_function(
            f"Math.abs((b => b.y + b.height)({box_of('counts', 'whole')}) - 710) <= 10"
        )


def test_the_download_is_what_the_table_shows(page, peaks):
    enter(page, "S/N from", str(least := (peaks.snr[3] + peaks.snr[4]) / 2))
    expect(listed(page)).to_have_count(4)
    header(page, "Dec").click()
    expected = peaks[peaks.snr > least].sort_values("dec")
    expect(listed(page)).to_have_text(list(expected.name))
    np.testing.assert_allclose(downloaded(page)[["dec", "snr"]], expected[["dec", "snr"]])

    enter(page, "S/N from", "")
    page.get_by_text("In view").click()
    page.mouse.move(*middle(page))
    while zoom(page, 2)["width"] > 0.25:
        pass
    expect(listed(page)).not_to_have_count(len(peaks))
    assert list(downloaded(page).name) == listed(page).all_inner_texts() != []


def test_a_header_sorts_both_ways(page, peaks):
    for arrow, rising in (("▲", True), ("▼", False)):
        header(page, "RA").click()
        expect(header(page, "RA")).to_contain_text(arrow)
        expect(listed(page)).to_have_text(list(peaks.sort_values("ra", ascending=rising).name))
    expect(header(page, "S/N")).to_have_text("S/N")


@pytest.mark.parametrize("measure", ["pdf", "v0"])
def test_bars_on_a_logarithmic_axis_are_true(browser, url, run, measure):
    rows = run.table("survey_statistics", case="observed", measure=measure).query("value > 0")
    with visiting(browser, f"{url}?tab=statistics&axis=log&measure={measure}") as page:
        plotted(page, "statistics", "bars that reach zero")
        low, high = (
            np.array(page.evaluate(f"Array.from({MODEL.format('bars')}.data_source.data.{end})"))
            for end in ("y0", "y1")
        )
        foot = model(page, "statistics", "y_range.start")
    low, high = low[np.isfinite(high)], high[np.isfinite(high)]
    assert 0 < foot < rows.value.min() and rows.value.max() < 0.5
    np.testing.assert_allclose(high, rows.value + rows.jackknife_error)
    true_low = rows.value - rows.jackknife_error
    np.testing.assert_allclose(np.maximum(low, foot), np.maximum(true_low, foot))


def test_one_case_holds_for_the_whole_page(page, run):
    choose(page, "Case", "z1")
    expect(page.get_by_text("Verdict for z1")).to_be_visible()
    expect(listed(page)).to_have_count(len(run.table("peaks", case="z1")))
    open_tab(page, "Statistics")
    plotted(page, "statistics", "Case: z1 (0 ≤ z < 0.9)")
    drawn_values = page.evaluate(f"Array.from({MODEL.format('points')}.data_source.data.y)")
    assert drawn_values == list(run.table("survey_statistics", case="z1", measure="peaks").value)
    for tab in ("Counts", "Checks", "Summary"):
        open_tab(page, tab)
    expect(page.get_by_text("The convergence κ of case z1")).to_be_visible()
    expect(page.locator("caption, figcaption, td", has_text="observed")).to_have_count(0)

    choose(page, "Case", "z1+z2")
    expect(page.locator(".bk-tab")).to_have_text(["Counts", "Statistics", "Run"])
    plotted(page, "counts", "Case: z1+z2")


def test_each_plot_says_what_it_is(page):
    open_tab(page, "Counts")
    plotted(page, "counts", "True peaks of κ, smoothed by 1.2′")
    assert "cumulative" in model(page, "counts", "left[0].axis_label")
    assert model(page, "counts", "below[0].axis_label") == "Threshold (κ)"
    open_tab(page, "Statistics")
    assert "is not cumulative" in plotted(page, "statistics", "the Schneider filter of 10′")
    choose(page, "Measure", "V0")
    assert "is cumulative" in plotted(page, "statistics", "V0")
    assert "deg²" in model(page, "statistics", "left[0].axis_label")


@pytest.mark.parametrize(
    ("method", "title"), [("snr", "beside two nulls"), ("field", "True peaks")]
)
def test_a_count_is_the_same_in_every_view(browser, url, method, title):
    def counts(page):
        """Those of the visible table with that title, by their thresholds."""
        table = page.locator(f"h3:visible:has-text('{title}') + .scroll")
        expect(table).to_be_visible()
        rows = table.locator("tbody tr").all_inner_texts()
        return {float(row.split("\t")[0]): row.split("\t")[1] for row in rows}

    with visiting(browser, f"{url}?tab=counts&method={method}") as page:
        beside_the_plot = counts(page)
        hovered = [column(page, "counts hover", name) for name in ("c1", "c2")]
        open_tab(page, "Summary")
        expect(page.get_by_alt_text("The map of the convergence")).to_be_visible()
        assert counts(page).items() <= beside_the_plot.items()
    assert [text.split(" ± ")[0] for text in beside_the_plot.values()] == hovered[0]
    if method == "snr":  # of so few patches, that the error is at least Poisson's
        count, error = beside_the_plot[1.0].split(" ± ")
        assert error == hovered[1][0] and float(error) >= round(int(count) ** 0.5, 1)
    else:
        assert "–" in hovered[0] and set(hovered[0]) != {"–"}


def test_each_kappa_is_named_for_what_it_is(page, peaks):
    listed(page).first.click()
    drawn(page, f"Math.abs(facts.dec - {peaks.dec[0]}) < 1e-6")
    page.mouse.move(*middle(page), steps=2)
    expect(page.get_by_text(re.compile("· Posterior mean κ = "))).to_be_visible()
    assert model(page, "colour bar", "title") == "Posterior mean κ"
    expect(header(page, "Smoothed κ")).to_be_visible()
    expect(page.get_by_text(f"Smoothed κ = {peaks.kappa_smooth[0]:.4f}")).to_be_visible()
    expect(page.get_by_text(f"MAP κ = {peaks.kappa[0]:.4f}")).to_contain_text("kappa_map")
    saved = downloaded(page)
    assert "kappa" not in saved
    np.testing.assert_allclose(
        saved[["kappa_map", "kappa_smooth"]], peaks[["kappa", "kappa_smooth"]]
    )
    choose(page, "Layer", "Signal")
    drawn(page, "facts.layer === 'snr'")
    assert model(page, "colour bar", "title") == "S/N"


def test_a_chosen_peak_can_be_unchosen(page, peaks):
    chosen = page.locator("h3", has_text=peaks.name[0])
    for unchoose in (
        lambda: page.keyboard.press("Escape"),
        lambda: header(page, "Clear").click(),
        lambda: listed(page).first.click(),
        lambda: enter(page, "Name has", peaks.name[1]),
    ):
        listed(page).first.click()
        expect(chosen).to_be_visible()
        drawn(page)
        assert column(page, "regions", "colour")
        unchoose()
        expect(chosen).to_have_count(0)
        page.wait_for_function("!location.search.includes('peak=')")
    expect(listed(page)).to_have_text([peaks.name[1]])
    assert peaks.name[0] not in column(page, "marks", "name")
    assert len(column(page, "regions", "colour")) <= 2 * len(column(page, "marks", "name"))
    enter(page, "Go to", peaks.name[0])
    expect(page.get_by_role("alert")).to_contain_text("the filters hide it")


def test_errors_of_go_to_stand_beside_it_and_clear(page):
    alert, box = page.get_by_role("alert"), field_of(page, "Go to").bounding_box()
    for text, words in (
        ("nonsense", "Nothing is named"),
        ("03:01:99 +03:18:00", "from 0 to 59"),
        ("510 3.3", "from 0 to 360°"),
        ("200 -40", "outside the survey"),
    ):
        enter(page, "Go to", text)
        expect(alert).to_contain_text(words)
        assert 0 < alert.bounding_box()["y"] - box["y"] < 60
    enter(page, "Go to", "03:01 +03:18")
    drawn(page, "Math.abs(facts.ra - 45.25) + Math.abs(facts.dec - 3.3) < 1e-6")
    expect(alert).to_have_count(0)

    page.mouse.move(*middle(page, -60, 30), steps=2)
    expect(readout := page.get_by_text(re.compile("^RA .* · "))).to_be_visible()
    ra = re.match(r"RA ([\d.]+)", text := readout.inner_text())[1]
    enter(page, "Go to", text)
    drawn(page, f"Math.abs(facts.ra - {ra}) < 1e-6")


def test_back_undoes_each_step(page, peaks):
    def query():
        return dict(parse_qsl(urlsplit(page.url).query))

    whole = drawn(page)
    listed(page).nth(1).click()
    at_the_peak = f"Math.abs(facts.dec - {peaks.dec[1]}) < 1e-5"
    drawn(page, at_the_peak)
    drag(page, 80, 80)
    open_tab(page, "Counts")
    page.wait_for_url(re.compile("tab=counts"))
    choose(page, "Case", "z2")
    plotted(page, "counts", "Case: z2")

    page.go_back()
    plotted(page, "counts", "Case: observed")
    page.go_back()
    drawn(page, f"!({at_the_peak})")
    page.go_back()
    drawn(page, at_the_peak)
    expect(page.locator("h3", has_text=peaks.name[1])).to_be_visible()
    page.go_back()
    drawn(page, f"Math.abs(facts.width - {whole['width']}) < 1e-6")
    assert query() == {}
    page.go_forward()
    drawn(page, at_the_peak)


def test_it_comes_back_when_the_server_does(browser, run, peaks):
    port = ["--port", str(reserved_port())]
    with ExitStack() as pages:
        with dashboard_process(run.path, *port) as url:
            page = pages.enter_context(
                visiting(browser, url, expected="ERR_CONNECTION|[Ww]ebsocket")
            )
            listed(page).nth(1).click()
            drawn(page, at_the_peak := f"Math.abs(facts.dec - {peaks.dec[1]}) < 1e-5")
        expect(notice := page.get_by_text("server is not answering")).to_be_visible()
        with dashboard_process(run.path, *port):
            expect(notice).to_have_count(0)
            drawn(page, at_the_peak)
            listed(page).first.click()
            expect(page.locator("h3", has_text=peaks.name[0])).to_be_visible()


def test_halos_checks_selection_and_constraints_have_tabs(page, run):
    open_tab(page, "Halos")
    name = run.table("halos").name[0]
    for words in (f"The shear profile of {name}", f"The mass about {name}"):
        expect(page.get_by_alt_text(words)).to_be_visible()
    page.locator("tr[data-signal=halo]").last.click()
    page.wait_for_url(re.compile("halo="))
    for tab, words in (
        ("Checks", "The checks' p-values"),
        ("Selection", "Completeness and purity"),
        ("Constraints", "The posterior of each parameter and pair"),
    ):
        open_tab(page, tab)
        expect(page.get_by_alt_text(words)).to_be_visible()


def test_a_run_without_them_has_no_such_tabs(browser, partial):
    with dashboard_process(partial.path) as url, visiting(browser, url) as page:
        expect(page.locator(".bk-tab")).to_have_text(["Sky", "Counts", "Summary", "Run"])


def test_through_a_forwarded_port(browser, url, peaks):
    """As with `ssh -L`, the browser asks for another name and port than the server has."""
    with (
        forwarded(urlsplit(url).port) as port,
        visiting(browser, f"http://localhost:{port}/") as page,
    ):
        listed(page).nth(1).click()
        drawn(page, f"Math.abs(facts.dec - {peaks.dec[1]}) < 1e-6")
        assert list(downloaded(page).name) == list(peaks.name)


@pytest.fixture
def firefox(monkeypatch):
    """Playwright drives only its own build of Firefox, so Selenium drives the system's."""
    program = shutil.which("firefox") or shutil.which("firefox-esr")
    if not (program and (driver := shutil.which("geckodriver"))):
        pytest.skip("Firefox or its geckodriver is not installed")
    from selenium import webdriver

    monkeypatch.setenv("SE_OFFLINE", "true")
    options = webdriver.FirefoxOptions()
    options.binary_location = program
    options.add_argument("--headless")
    options.set_preference("network.proxy.type", 0)
    options.set_preference("network.dns.forceResolve", "127.0.0.1")  # it reaches no other host
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as firefox:
        yield firefox


def test_in_firefox(firefox, run, peaks):
    from selenium.webdriver import ActionChains, Keys
    from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
    from selenium.webdriver.support.wait import WebDriverWait

    def until(script):
        return WebDriverWait(firefox, 60).until(
            lambda _: firefox.execute_script(f"return {script}")
        )

    def view(condition="true"):
        return until(f"{is_drawn(condition)} && {MODEL.format('sky')}.tags[0]")

    def element(name, selector):
        shown = f"Bokeh.index.find_one({MODEL.format(name)})"
        return until(f"{shown}?.shadow_el.querySelector({selector!r})")

    port = ["--port", str(reserved_port())]
    with dashboard_process(run.path, *port) as url:
        firefox.set_window_size(1280, 800)
        firefox.get(url)
        whole, box = view(), until(box_of("sky", "whole"))
        assert_fills(box, until("[innerWidth, innerHeight]"))

        element("table", "[data-value=dec]").click()
        first = peaks.dec.idxmin()
        until(f"location.search.includes('sort=dec') && {MODEL.format('table')}.text.includes('▲')")
        element("table", "tbody td").click()
        close = view(at_the_peak := f"Math.abs(facts.dec - {peaks.dec[first]}) < 1e-5")
        ActionChains(firefox).send_keys(Keys.ESCAPE).perform()
        until("!location.search.includes('peak=')")

        x, y = round(box["x"] + box["width"] / 2), round(box["y"] + box["height"] / 2)
        ActionChains(firefox).scroll_from_origin(
            ScrollOrigin.from_viewport(x, y), 0, -240
        ).perform()
        view(f"facts.width < {0.9 * close['width']}")
        firefox.back()
        view(f"{at_the_peak} && facts.width > {0.99 * close['width']}")
        assert close["width"] != whole["width"]
    until("document.getElementById('disconnected')")
    with dashboard_process(run.path, *port):
        until("!document.getElementById('disconnected')")
        view(at_the_peak)
