"""Input and output on a MinIO server, with an explicit endpoint and dummy keys."""

import json
import time

import pytest

import massdist as md
from massdist.store.folder import Folder
from tests.runs import assert_same_tables, write_sky
from tests.system.tools import end, finished, run_command, wait_for

pytestmark = pytest.mark.system


def test_a_run_from_and_to_s3(spawn, minio, sky, undisturbed, tmp_path):
    s3, env = minio.s3, minio.env
    s3.put(str(sky), "survey/sky.fits")
    command = run_command("s3://survey/sky.fits", "s3://survey/out", None, "--verbose")
    logs = finished(spawn(*command, env=env))
    s3.rm(s3.glob("survey/out/products/fit/3-20dB*/kappa/c/0/0"))
    s3.pipe("survey/out/lock.json", b"cut sho")  # as a dead run might leave it
    logs += finished(spawn(*command, env=env))
    assert "1 tasks computed" in logs and "24 done" in finished(
        spawn("massdist", "status", "s3://survey/out", env=env)
    )

    assert_same_tables(undisturbed, minio.fetched("out", tmp_path / "copy"))
    stored = b"".join(p.read_bytes() for p in (tmp_path / "copy").rglob("*") if p.is_file())
    assert minio.SECRET not in logs and minio.SECRET.encode() not in stored

    s3.put(str(write_sky(tmp_path / "ring.fits", nest=False)), "survey/sky.fits")
    assert "1 tasks computed" in finished(spawn(*command, env=env))  # read again; the same pixels


def test_thirty_seconds_without_the_store_change_nothing(spawn, minio, sky, undisturbed, tmp_path):
    def beat():
        return json.loads(minio.s3.cat("survey/out/lock.json"))["beat"]

    minio.s3.put(str(sky), "survey/sky.fits")
    settings = {"cluster.workers": 1}
    driver = spawn(*run_command("s3://survey/sky.fits", "s3://survey/out", settings), env=minio.env)
    wait_for(lambda: minio.s3.exists("survey/out/products/fit"))
    minio.stop_for(30)
    back = time.time()
    wait_for(lambda: beat() > back, 19)  # before another run would take it for dead
    assert "Traceback" not in finished(driver)
    assert_same_tables(undisturbed, minio.fetched("out", tmp_path / "copy"))


@pytest.fixture
def as_client(minio, monkeypatch):
    for name, value in minio.env.items():
        monkeypatch.setenv(name, value)
    type(minio.s3).clear_instance_cache()
    yield
    type(minio.s3).clear_instance_cache()


def test_a_listing_is_that_of_s3fs_whatever_the_names(minio, as_client):
    odd = ["a b", "a+b", "a%20b", "é&<x>", "top"]
    names = [*odd, *(f"{name}.d/{name}" for name in odd), *(f"many/{n}/c" for n in range(1100))]
    root = "survey/o+ut é/products"
    minio.s3.pipe({f"{root}/{name}": name.encode() for name in names} | {f"{root}2/x": b""})
    found = minio.s3.find(root, detail=True)
    expected = {p[len(root) + 1 :]: f"{f['size']} {f['ETag']}" for p, f in found.items()}
    folder = Folder.at("s3://survey/o+ut é")
    assert set(expected) == set(names) and folder.stamps("products") == expected

    digests = [folder.digest("products"), folder.digest("products")]
    for name in ("many/999/c", "a+b.d/a+b", "top"):
        minio.s3.pipe(f"{root}/{name}", b"other")
        digests.append(folder.digest("products"))
    assert digests[0] == digests[1] and len(set(digests)) == 4


def test_a_refused_delete_and_a_wrong_address_are_named(minio, as_client, monkeypatch):
    minio.s3.pipe("survey/out/lock.json", b"{}")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "wrong")
    with pytest.raises(md.RunError, match=r"cannot delete lock\.json"):
        Folder("s3://survey/out").remove("lock.json")
    end(minio.process)
    with pytest.raises(md.RunError, match="the store does not answer"):
        md.open_run("s3://survey/out")
