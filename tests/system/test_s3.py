"""Input and output on a moto server, with an explicit endpoint and dummy keys."""

import pytest

import massdist as md
from tests.runs import assert_same_tables, write_sky
from tests.system.tools import finished, free_port, listening, run_command, wait_for

pytestmark = pytest.mark.system
SECRET = "dummy-secret-never-shown"


def test_a_run_from_and_to_s3(spawn, sky, undisturbed, tmp_path):
    s3fs = pytest.importorskip("s3fs")
    endpoint = f"http://127.0.0.1:{(port := free_port())}"
    spawn("moto_server", "--host", "127.0.0.1", "--port", port)
    wait_for(lambda: listening(port))
    s3 = s3fs.S3FileSystem(
        endpoint_url=endpoint, key="dummy", secret=SECRET, use_listings_cache=False
    )
    s3.mkdir("survey")
    s3.put(str(sky), "survey/sky.fits")
    env = {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": SECRET,
    }
    env |= {"AWS_EC2_METADATA_DISABLED": "true"}
    command = run_command("s3://survey/sky.fits", "s3://survey/out", None, "--verbose")
    logs = finished(spawn(*command, env=env))
    s3.rm(s3.glob("survey/out/products/fit/3-20dB*/kappa/c/0/0"))
    logs += finished(spawn(*command, env=env))
    assert "1 tasks computed" in logs and "24 done" in finished(
        spawn("massdist", "status", "s3://survey/out", env=env)
    )

    s3.get("survey/out", str(tmp_path / "copy"), recursive=True)
    assert_same_tables(undisturbed, md.open_run(tmp_path / "copy"))
    stored = b"".join(p.read_bytes() for p in (tmp_path / "copy").rglob("*") if p.is_file())
    assert SECRET not in logs and SECRET.encode() not in stored

    s3.put(str(write_sky(tmp_path / "ring.fits", nest=False)), "survey/sky.fits")
    assert "1 tasks computed" in finished(spawn(*command, env=env))  # read again; the same pixels
