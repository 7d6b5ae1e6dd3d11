"""Driving a dashboard in headless Chromium."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

OFFLINE = "--host-resolver-rules=MAP hub.invalid 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
MODEL = "window.Bokeh?.documents[0]?.get_model_by_name({!r})"


def find_chromium():
    names = ("chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=[OFFLINE])
        yield browser
        browser.close()


@contextmanager
def dashboard_process(path, *options):
    """The URL that the command prints."""
    command = [sys.executable, "-m", "massdist", "dashboard", str(path), "--port", "0", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.terminate()


def model(page, name, expression):
    return page.evaluate(f"{MODEL.format(name)}.{expression}")


def column(page, source, name):
    return page.evaluate(f"Array.from({MODEL.format(source)}.data[{name!r}])")


def drawn(page, condition="true"):
    """Wait until the sky is whole, up with the plot's ranges, and its `facts` meet `condition`."""
    page.wait_for_function(
        f"""() => {{
            const plot = {MODEL.format("sky")}, facts = plot?.tags[0];
            if (!facts || facts.lacking) return false;
            const ranges = [plot.x_range, plot.y_range].flatMap(span => [span.start, span.end]);
            return ranges.every((end, n) => end === facts.ranges[n]) && ({condition});
        }}"""
    )
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return model(page, "sky", "tags[0]")


def frame(page):
    """Where the sky lies on the page."""
    return page.evaluate(
        f"""() => {{
            const view = Bokeh.index.find_one({MODEL.format("sky")});
            const box = view.canvas_view.el.getBoundingClientRect(), inner = view.frame.bbox;
            return {{x: box.x + inner.left, y: box.y + inner.top, width: inner.width,
                     height: inner.height}};
        }}"""
    )


def middle(page, right=0, down=0):
    box = frame(page)
    return box["x"] + box["width"] / 2 + right, box["y"] + box["height"] / 2 + down


def zoom(page, clicks):
    """With the wheel, about the pointer."""
    before = drawn(page)["width"]
    page.mouse.wheel(0, -120 * clicks)
    return drawn(page, f"facts.width !== {before}")


def drag(page, right, down, slowly=False):
    """A slow hand rests after it presses, and lets the sky be drawn at each step."""
    before, (x, y) = drawn(page), middle(page, -right / 2, -down / 2)
    page.mouse.move(x, y)
    page.mouse.down()
    if slowly:
        page.wait_for_timeout(700)
    for share in (0.25, 0.5, 0.75, 1):
        page.mouse.move(x + share * right, y + share * down)
        if slowly:
            drawn(page)
    page.mouse.up()
    return drawn(page, f"facts.ra !== {before['ra']} || facts.dec !== {before['dec']}")


def field_of(page, title):
    group = page.locator(".bk-input-group", has_text=re.compile(f"^{title}"))
    return group.locator("input, select")
