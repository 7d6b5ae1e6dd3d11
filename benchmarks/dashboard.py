"""How long the dashboard takes, in Chromium, on 3,072 patches and a million peaks.

The store is synthetic, with maps of 128². A second one has three patches of 2048², to time a
large map. Times are wall-clock, from an action until its picture or table is on the page.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Page

from massdist.store.run import open_run
from massdist.views.report import report_html
from tests.views.browser import chromium, click_sky, dashboard_process, settle
from tests.views.synthetic import write_run

STORES = {
    "many": {"nside": 16, "patches": range(3072), "pixels": 128, "peaks": 326},
    "large": {"nside": 1, "patches": range(3), "pixels": 2048, "peaks": 10_000},
}


def clock(name: str, action: Callable[[], object]) -> None:
    start = time.perf_counter()
    action()
    print(f"  {name:34}{time.perf_counter() - start:6.2f} s")


def drive(page: Page, url: str, nside: int) -> None:
    def then(action: Callable[[], object], element: str) -> Callable[[], None]:
        return lambda: settle(page, element, action)

    def download() -> None:
        with page.expect_download() as started:
            page.click("#download")
        started.value.path()

    def whole_mosaic() -> None:
        page.click("[data-tab=sky]")
        page.locator("#sky-figure img[data-pending='']").wait_for(timeout=300_000)

    clock("first view", then(lambda: page.goto(url), "sky-figure"))
    clock("a patch, clicked on the sky", then(lambda: click_sky(page, nside, 1), "patch-figure"))
    page.wait_for_timeout(2000)
    clock("another patch", then(lambda: page.select_option("#patch", "2"), "patch-figure"))
    page.wait_for_timeout(2000)
    clock("counts", then(lambda: page.click("[data-tab=counts]"), "counts-figure"))
    clock("peak table", then(lambda: page.click("[data-tab=peaks]"), "peaks-part"))
    clock("sorted by Dec", then(lambda: page.click("[data-sort=dec]"), "peaks-part"))
    clock("downloaded as CSV", download)
    clock("the rest of the mosaic", whole_mosaic)


def measure(folder: Path) -> None:
    for name, size in STORES.items():
        path = folder / name
        if not (path / "run.json").exists():
            write_run(path, **size)
        run = open_run(path)
        patches, peaks = len(size["patches"]), len(run.table("peaks"))
        print(f"{patches:,} patches of {size['pixels']}², {peaks:,} peaks")
        with dashboard_process(path) as url, chromium() as browser:
            drive(browser.new_page(viewport={"width": 1400, "height": 900}), url, size["nside"])
        start = time.perf_counter()
        megabytes = len(report_html(run).encode()) / 1e6
        print(f"  {f'report, {megabytes:.1f} MB':34}{time.perf_counter() - start:6.2f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the stores (2 GB), to use again")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().keep or Path(scratch))
