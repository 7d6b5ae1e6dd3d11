"""Driving a dashboard in headless Chromium."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

from massdist.sky import healpix
from massdist.views.figures.projections import Mollweide, projection_for

SERVE = "import sys; from massdist.views.dashboard import serve; serve(sys.argv[1], port=0)"
SHOWN = "id => document.getElementById(id)?.dataset.shown"


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium())
        yield browser
        browser.close()


@contextmanager
def dashboard_process(path):
    """The URL that `serve` prints."""
    command = [sys.executable, "-c", SERVE, str(path)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def settle(page, element, action):
    """Do something, and wait until the element shows the server's next answer."""
    before = page.evaluate(SHOWN, element)
    action()
    page.locator(f"#{element}[data-shown]:not([data-shown='{before}'])").wait_for(state="attached")


def on_sky(page, nside, patch):
    """Where on the page the picture of the sky has a patch's centre."""
    patches = [int(value) for value in page.locator("#patch option").all_text_contents()]
    grid, centre = projection_for(nside, patches), healpix.centres(nside, patch)
    if isinstance(grid, Mollweide):
        ra, dec = healpix.coordinates(centre)
        col, row = grid.place((grid.ra - ra + 180) % 360 - 180, dec)
    else:
        row, col = grid.pixels(centre)
    image = page.locator("#sky-figure img")
    left, bottom, right, top = json.loads(image.get_attribute("data-frames"))[0]["box"]
    box = image.bounding_box()
    x = left + (right - left) * (col + 0.5) / grid.shape[1]
    y = bottom + (top - bottom) * (row + 0.5) / grid.shape[0]
    return box["x"] + x * box["width"], box["y"] + (1 - y) * box["height"]
