"""The server's answers, asked for over loopback."""

import asyncio
import io
import json
import re
import threading
from contextlib import contextmanager
from http.client import HTTPConnection
from urllib.parse import urljoin, urlsplit

import pandas as pd
import pytest

import massdist as md
from massdist.store.cases import Case
from massdist.store.lock import locked
from massdist.store.manifest import Manifest, write_progress
from massdist.views.dashboard import answers, serve
from massdist.views.dashboard.access import CLOSED, Access
from massdist.views.dashboard.server import FILES, listening
from massdist.views.dashboard.session import WatchedRun
from tests.views.synthetic import write_run


@contextmanager
def serving(path, access=CLOSED):
    loop, listener = asyncio.new_event_loop(), listening(WatchedRun(path), "127.0.0.1", 0, access)
    threading.Thread(target=loop.run_forever, daemon=True).start()
    address = urlsplit(asyncio.run_coroutine_threadsafe(listener.__aenter__(), loop).result()[0])

    def get(url, method="GET", **headers):
        connection = HTTPConnection(address.netloc)
        connection.request(method, url, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        connection.close()
        return response

    get.port = address.port
    try:
        yield get
    finally:
        asyncio.run_coroutine_threadsafe(listener.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)


@pytest.fixture(scope="module")
def get(partial):
    with serving(partial.path) as get:
        yield get


@pytest.mark.parametrize("route", sorted(answers.ROUTES))
def test_every_route_answers_and_escapes(get, route):
    response = get(f"{route}?patch={68 if route == '/patch.json' else 70}&row=9&col=9")
    assert response.status == 200, response.body
    assert b"<script" not in response.body
    assert "default-src 'self'" in response.headers["Content-Security-Policy"]


def test_failed_patches_show_their_errors(get):
    for url in ("/run.html", "/patch.html?patch=70"):
        assert b"=1+1 &lt;script&gt;" in get(url).body


def test_the_download_is_the_sorted_table(get, partial):
    body = get("/peaks.csv?sort=dec&order=rising&patch=69").body
    expected = partial.table("peaks", patch=69).sort_values("dec", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(
        pd.read_csv(io.BytesIO(body)).dropna(axis=1), expected.dropna(axis=1), check_dtype=False
    )


def test_a_download_that_fails_halfway_says_so(get, monkeypatch):
    def header_alone(frame, table):
        yield b"patch,case\n"
        raise OSError("the disk has gone")

    monkeypatch.setattr(answers, "csv_chunks", header_alone)
    response = get("/peaks.csv")
    assert response.status == 500 and b"Something went wrong" in response.body
    assert "Content-Disposition" not in response.headers


def test_pages_end_where_the_peaks_do(get):
    page = get("/peaks.html?page=99").body.decode()
    assert "101 to 120 of 120 peaks" in page
    assert page.count("data-patch") == 20


def test_the_readout_gives_the_pixel_under_the_pointer(field):
    maps = field.maps().isel(row=20, col=30)
    with serving(field.path) as get:
        text = json.loads(get("/patch.json?row=20&col=30&layer=snr").body)["text"].replace("−", "-")
    assert text.startswith(f"RA {maps.ra:.4f}°, Dec {maps.dec:+.4f}°")
    assert text.endswith(f"S/N = {maps.snr:.4g}")


def test_a_slow_picture_of_the_sky_comes_in_instalments(partial, monkeypatch):
    with serving(partial.path) as get:
        with monkeypatch.context() as slowed:
            slowed.setattr(answers, "READING_SECONDS", -1)
            assert "0 of 4" in json.loads(get("/sky.png").headers["X-Figure"])["pending"]
        assert json.loads(get("/sky.png").headers["X-Figure"])["pending"] == ""


@pytest.mark.parametrize(
    ("url", "status"),
    [
        ("/../run.json", 404),
        ("/peaks.html?sort=nothing", 400),
        ("/table.csv?view=1,2,3", 400),
        ("/table.csv?snr=high", 400),
        ("/patch.png?patch=nan", 400),
        ("/patch.png?patch=68&row=1&col=1&width=-4", 400),
        ("/counts.png?case=<b>", 400),
    ],
)
def test_bad_requests_get_plain_words(get, url, status):
    response = get(url)
    assert (response.status, response.headers.get_content_type()) == (status, "text/plain")


def test_only_local_names_are_served(get):
    assert get("/state", Host="elsewhere.invalid:5006").status == 403
    assert get("/state", Host="localhost:9000").status == 200  # as through an SSH tunnel
    for route in ("/", "/ws"):
        assert get(route, Host="elsewhere.invalid:5006").status == 403
        assert get(route, Origin="http://elsewhere.invalid").status == 403
    assert get("/state", "POST").status == 405


def test_a_refusal_names_the_options_that_open_it(get):
    refusal = get("/user/me/proxy/absolute/5006/", Host="hub.invalid")
    assert (refusal.status, refusal.headers.get_content_type()) == (403, "text/plain")
    assert all(word in refusal.body for word in (b"hub.invalid", b"--allow-host", b"--prefix"))
    assert b"--prefix" in get("/user/me/proxy/absolute/5006/").body


def test_only_the_named_proxy_is_let_in(partial):
    with serving(partial.path, Access.of("user/é/5006/", ["https://Hub.invalid:8000/"])) as get:
        prefix, hub = "/user/%C3%A9/5006", {"Host": "hub.invalid", "Origin": "https://hub.invalid"}
        assert get(f"{prefix}/state", **hub).status == get("/state", **hub).status == 200
        assert get(f"{prefix}/state", Origin=hub["Origin"]).status == 200  # its Host is replaced
        assert get(f"{prefix}?case=a", **hub).headers["Location"] == f"{prefix}/?case=a"
        for other in ("elsewhere.invalid", "hub.invalid.elsewhere.invalid", "ahub.invalid"):
            assert get(f"{prefix}/state", Host=other).status == 403
            assert get(f"{prefix}/ws", **hub | {"Origin": f"https://{other}"}).status == 403
        assert get(f"{prefix}/state", **hub | {"Origin": "null"}).status == 403


@pytest.mark.parametrize(
    ("prefix", "host", "option"),
    [("https://hub.invalid/me", "a", "--prefix"), ("", "*", "--allow-host"), ("", "", "--allow-h")],
)
def test_a_proxy_that_is_badly_named_is_refused(prefix, host, option):
    with pytest.raises(md.InputError, match=option):
        Access.of(prefix, [host])


def test_the_page_and_its_files_come_from_this_server(get):
    page = get("/").body.decode()
    assert "<i>é" not in page and not re.search(r'(src|href)="(http|//)', page)
    for url in [*FILES, *(urljoin("/", name) for name in re.findall(r'src="([^"]+)"', page))]:
        assert get(url).status == 200, url


@pytest.mark.parametrize(
    ("case", "has_truth"),
    [
        (Case("20dB", bins=(0,)), False),
        (Case("z1", snr_db=20), True),
        (Case("30gal", density=30, shape_noise=0.26), True),
    ],
)
def test_a_truth_is_offered_for_mocks_and_not_for_redshift_bins(unfinished, case, has_truth):
    """A case's record says which it is, and its name does not."""
    folder, manifest = unfinished
    manifest.jobs[-1]["case"] = case.name
    manifest.cases.append(case)
    write_progress(folder, manifest)
    with serving(folder.url) as get:
        state = json.loads(get("/state").body)
    assert case.name in state["cases"]
    assert ("truth" in state["layers"]) == has_truth


def test_it_follows_a_run_to_its_end_and_outlives_a_dead_rerun(unfinished):
    folder, _ = unfinished
    with serving(folder.url) as get:
        with locked(folder):
            first = json.loads(get("/state").body)
            assert first["state"] == "running"
            assert list(json.loads(get(f"/state?version={first['version']}").body)) == ["version"]
            assert b"has not finished" in get("/peaks.html").body
            for route in answers.ROUTES:
                assert get(f"{route}?patch=68&row=1&col=1").status == 200, route
            write_run(folder.url, nside=4, patches=range(68, 71))
        assert json.loads(get(f"/state?version={first['version']}").body)["state"] == "done"
        write_progress(folder, Manifest("later", {}, {}))
        assert "last finished results" in json.loads(get("/state").body)["banner"]
        assert b"of 120 peaks" in get("/peaks.html").body


def test_a_taken_port_or_a_wrong_folder_is_explained(get, partial, tmp_path):
    with pytest.raises(md.InputError, match=f"port {get.port} is in use.*--port"):
        serve(partial.path, port=get.port)
    with pytest.raises(md.InputError, match="from 0 to 65535"):
        serve(partial.path, port=70000)
    with pytest.raises(md.InputError, match="not a massdist run"):
        serve(str(tmp_path), port=0)
