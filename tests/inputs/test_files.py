"""Paths, URLs, fingerprints and redaction."""

import os
import subprocess
import sys
import threading
import traceback
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from pydantic import ValidationError

from massdist.errors import InputError, redact
from massdist.inputs.detect import describe
from massdist.inputs.files import fingerprint
from massdist.inputs.settings import InputSettings
from tests.inputs.helpers import assert_columns, galaxies, load, read, save


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """A folder and its URL. A query asks for byte ranges, or for a validating header."""
    folder = tmp_path_factory.mktemp("served")

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            name, _, query = self.path[1:].partition("?")
            if not (folder / name).is_file():
                self.send_error(403 if "forbidden" in name else 404)
                return b""
            body = (folder / name).read_bytes()
            if "ranges" in query and "Range" in self.headers:
                first, last = map(int, self.headers["Range"].removeprefix("bytes=").split("-"))
                self.send_response(206)
                self.send_header("Content-Range", f"bytes {first}-{last}/{len(body)}")
                body = body[first : last + 1]
            else:
                self.send_response(200)
            if query in ("ETag", "Last-Modified"):
                self.send_header(query, str(hash(body)))
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            with suppress(ConnectionError):  # The client hangs up on seeing its range ignored.
                self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        yield folder, f"http://127.0.0.1:{http.server_port}"
        http.shutdown()


@pytest.mark.parametrize("query", ["ranges", "ETag"])
@pytest.mark.parametrize("form", ["fits", "parquet", "hdf5-group", "csv"])
def test_reading_over_http_with_and_without_ranges(server, form, query):
    folder, url = server
    path = save(folder, form, galaxies(), query)
    assert_columns(read(f"{url}/{path.name}?{query}").columns, galaxies())


@pytest.mark.parametrize("name", ["absent.fits", "forbidden.fits", "junk.fits"])
def test_no_message_shows_a_secret(server, name):
    folder, url = server
    (folder / "junk.fits").write_bytes(b"PAR1junk")
    address = f"{url.replace('//', '//me:hunter2@')}/{name}?token=hunter2"
    with pytest.raises(InputError, match=name) as caught:
        load(address)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("text", "safe"),
    [
        ("see https://u:p@h/a.fits?sig=1&b=2: bad", "see https://h/a.fits: bad"),
        ("url='s3://KEY:se/c@ret@bucket/a?x'", "url='s3://bucket/a'"),
        ("http://token@h:80/a and http://h:80/b@c", "http://h:80/a and http://h:80/b@c"),
        ("is data/a?.fits me@home?", "is data/a?.fits me@home?"),
    ],
)
def test_redact(text, safe):
    assert redact(text) == safe


def test_a_local_fingerprint_sees_an_edit_that_keeps_size_and_mtime(tmp_path):
    (path := tmp_path / "a").write_text("one")
    before, stat = fingerprint(str(path)), path.stat()
    assert fingerprint(str(path)) == before
    while path.stat().st_ctime_ns == stat.st_ctime_ns:  # The file system's clock is coarse.
        path.write_text("two")
    os.utime(path, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert fingerprint(str(path)) != before


@pytest.mark.parametrize("header", ["ETag", "Last-Modified", "neither"])
def test_remote_fingerprints(server, header):
    folder, url = server
    (folder / "a").write_text("one")
    before = fingerprint(f"{url}/a?{header}")
    assert (fingerprint(f"{url}/a?{header}") == before) == (header != "neither")
    (folder / "a").write_text("two")
    assert fingerprint(f"{url}/a?{header}") != before


def test_lists_and_globs_are_sorted_with_each_file_once(tmp_path):
    (folder := tmp_path / "run [2]").mkdir()
    paths = [str(save(folder, "csv", galaxies(), name)) for name in ("a", "b", "._a")]
    (folder / "link.csv").symlink_to(paths[0])
    settings = InputSettings(path=[str(folder / "b.csv"), str(folder / "*.csv")])
    assert [catalogue.url for catalogue in describe(settings)] == paths[:2]


@pytest.mark.parametrize(
    ("name", "message"), [("a.fits", "no such file"), ("*.fits", "no file matches"), ("", "folder")]
)
def test_paths_that_name_no_file(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)


@pytest.mark.parametrize(
    "given",
    [
        {"signs": (1, 0)},
        {"select": {"z": (2, 1)}},
        {"columns": {"rra": "x"}},
        {"noise": float("nan")},
        {"path": []},
        {"encoding": "rot13"},
    ],
)
def test_impossible_settings(given):
    with pytest.raises(ValidationError):
        InputSettings(**given)


def test_settings_load_without_the_readers():
    code = "import sys, massdist.inputs.settings; sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
