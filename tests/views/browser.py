"""Driving a dashboard in a headless browser."""

import re
import shutil
import subprocess
import sys
from contextlib import contextmanager

OFFLINE = (
    "--host-resolver-rules=MAP hub.invalid 127.0.0.1, MAP localhost 127.0.0.1, MAP * ~NOTFOUND, "
    "EXCLUDE 127.0.0.1"
)
# The newest of that name: for a while, Bokeh keeps those that the page has replaced.
MODEL = "[...(window.Bokeh?.documents[0]?.all_models ?? [])].findLast(each => each.name === {!r})"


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


def is_drawn(condition="true"):
    """JavaScript: the sky is whole, up with the plot, and its `facts` meet that condition."""
    return f"""(() => {{
        const plot = {MODEL.format("sky")}, facts = plot?.tags[0];
        if (!facts || facts.lacking || facts.frame[1] !== plot.inner_width) return false;
        const ranges = [plot.x_range, plot.y_range].flatMap(span => [span.start, span.end]);
        return ranges.every((end, n) => end === facts.ranges[n]) && ({condition});
    }})()"""


def drawn(page, condition="true"):
    page.wait_for_function(f"() => {is_drawn(condition)}")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    return model(page, "sky", "tags[0]")


def box_of(name, part="frame"):
    """JavaScript: where a plot's `frame`, or the whole of it, lies on the page."""
    return f"""(() => {{
        const view = Bokeh.index.find_one({MODEL.format(name)});
        const box = view.el.getBoundingClientRect();
        const whole = {{left: 0, top: 0, width: box.width, height: box.height}};
        const inner = {"view.frame.bbox" if part == "frame" else "whole"};
        return {{x: box.x + inner.left, y: box.y + inner.top, width: inner.width,
                 height: inner.height}};
    }})()"""


def frame(page):
    return page.evaluate(box_of("sky"))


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


def enter(page, title, text):
    field_of(page, title).fill(text)
    field_of(page, title).press("Enter")


def choose(page, title, start):
    """The option of that menu whose words start so."""
    labels = field_of(page, title).locator("option").all_inner_texts()
    field_of(page, title).select_option(label=next(n for n in labels if n.startswith(start)))


def open_tab(page, title):
    page.locator(".bk-tab", has_text=title).click()


def listed(page):
    """The cells that name the peaks in the table."""
    return page.locator("tr[data-signal=peak] td:first-child")


def header(page, title):
    return page.get_by_role("button", name=title)


@contextmanager
def visiting(browser, url, size=(1440, 900), *, expected=None):
    """A page that must raise no error but those `expected`, and must ask no other server."""
    page, trouble = browser.new_page(viewport=dict(zip(("width", "height"), size, strict=True))), []
    page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    own = (url.partition("?")[0].partition("#")[0], "blob:", "data:")
    page.on("request", lambda asked: asked.url.startswith(own) or trouble.append(asked.url))
    page.goto(url)
    yield page
    page.close()
    assert [text for text in trouble if not (expected and re.search(expected, text))] == []
