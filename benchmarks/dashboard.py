"""How long the dashboard takes, in Chromium, on 3,072 patches and a million peaks.

The store is synthetic, with maps of 128². A second one has three patches of 2048². Each time runs
from an action until the whole of its view is on the page.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from playwright.sync_api import Page

from tests.views.browser import chromium, dashboard_process, drawn, field_of, header, middle, zoom
from tests.views.synthetic import write_run

STORES = {
    "many": {"nside": 16, "patches": range(3072), "pixels": 128, "peaks": 326},
    "large": {"nside": 1, "patches": range(3), "pixels": 2048, "peaks": 10_000},
}


@contextmanager
def clock(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    print(f"  {name:30}{time.perf_counter() - start:6.2f} s", flush=True)


def drive(page: Page, url: str) -> None:
    with clock("first view"):
        page.goto(url)
        drawn(page)
    page.mouse.move(*middle(page, 30, 20))
    for _ in range(6):
        page.wait_for_timeout(500)  # as a person would
        with clock(f"a zoom from {drawn(page)['width']:.3g}°"):
            zoom(page, 2)
    with clock("sorting all the peaks"):
        header(page, "Dec").click()
        header(page, "▲").wait_for()
    with clock("another layer, all of it"):
        page.get_by_text("Show all").click()
        field_of(page, "Layer").select_option(label="Signal-to-noise ratio")
        drawn(page, "facts.layer === 'snr' && facts.width > 100")


def measure(folder: Path) -> None:
    for name, size in STORES.items():
        if not (folder / name / "run.json").exists():
            write_run(folder / name, **size)
        patches = len(size["patches"])
        print(f"{patches:,} patches of {size['pixels']}², {patches * size['peaks']:,} peaks")
        with chromium() as browser, ExitStack() as stack:
            page = browser.new_page(viewport={"width": 1440, "height": 900})
            with clock("starting the server"):
                url = stack.enter_context(dashboard_process(folder / name))
            drive(page, url)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the stores (2 GB), to use again")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().keep or Path(scratch))
