"""How long the dashboard takes, in Chromium, on 3,072 patches and a million peaks.

The store is synthetic, with maps of 128². A second one has three patches of 2048², to time a
large map. Each time runs from an action until its picture or table is on the page.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from playwright.sync_api import Page

from massdist.store.run import open_run
from massdist.views.report import report_html
from tests.views.browser import chromium, dashboard_process, on_sky, settle
from tests.views.synthetic import write_run

STORES = {
    "many": {"nside": 16, "patches": range(3072), "pixels": 128, "peaks": 326},
    "large": {"nside": 1, "patches": range(3), "pixels": 2048, "peaks": 10_000},
}


def python_seconds() -> float:
    """The CPU time of this process and of the server, but not of the browser."""
    servers = [child for child in psutil.Process().children() if "python" in child.name()]
    return time.process_time() + sum(sum(server.cpu_times()[:2]) for server in servers)


@contextmanager
def clock(name: str) -> Iterator[None]:
    start, used = time.perf_counter(), python_seconds()
    yield
    wall, cpu = time.perf_counter() - start, python_seconds() - used
    print(f"  {name:30}{wall:6.2f} s{cpu:8.2f} s of CPU")


def drive(page: Page, url: str, nside: int) -> None:
    with clock("first view"):
        settle(page, "sky-figure", lambda: page.goto(url))
    x, y = on_sky(page, nside, 1)
    steps = [
        ("a patch, clicked on the sky", "patch-figure", lambda: page.mouse.click(x, y)),
        ("another patch", "patch-figure", lambda: page.select_option("#patch", "2")),
        ("counts", "counts-figure", lambda: page.click("[data-tab=counts]")),
        ("peak table", "peaks-part", lambda: page.click("[data-tab=peaks]")),
        ("sorted by Dec", "peaks-part", lambda: page.click("[data-sort=dec]")),
    ]
    for name, element, action in steps:
        with clock(name):
            settle(page, element, action)
        page.wait_for_timeout(1500)  # as a person would
    with clock("downloaded as CSV"):
        with page.expect_download() as started:
            page.click("#download")
        started.value.path()
    with clock("the rest of the mosaic"):
        page.click("[data-tab=sky]")
        page.locator("#sky-figure img[data-pending='']").wait_for(timeout=300_000)


def measure(folder: Path) -> None:
    for name, size in STORES.items():
        path = folder / name
        if not (path / "run.json").exists():
            write_run(path, **size)
        run = open_run(path)
        patches, peaks = len(size["patches"]), len(run.table("peaks"))
        print(f"{patches:,} patches of {size['pixels']}², {peaks:,} peaks")
        with chromium() as browser, ExitStack() as stack:
            page = browser.new_page(viewport={"width": 1400, "height": 900})
            with clock("starting the server"):
                url = stack.enter_context(dashboard_process(path))
            drive(page, url, size["nside"])
        with clock("report"):
            html = report_html(run)
        print(f"  The report is {len(html.encode()) / 1e6:.1f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the stores (2 GB), to use again")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().keep or Path(scratch))
