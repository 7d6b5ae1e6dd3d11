"""Runs on a store that is far away: `python -m benchmarks.distant_store [PATCHES [MILLISECONDS]]`.

It needs `minio` on the PATH. The same commands run on a local disk, on MinIO, and on MinIO behind
a relay that adds the delay to every round trip.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import massdist as md
from benchmarks.pipeline import SMALL_PATCHES, write_small_patches
from massdist.warmup import ensure_compiled
from tests.runs import assert_same_tables
from tests.system.relay import forwarded
from tests.system.tools import Minio, Spawner, run_command

SETTINGS = SMALL_PATCHES | {"cluster.threshold_batch": 2}
RERUNS = 5


def seconds_of(sky, out, env, settings=SETTINGS):
    command = [sys.executable, "-m", *map(str, run_command(sky, out, settings, "--no-prefect"))]
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | env, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began


def main(patches=1000, milliseconds=20):
    ensure_compiled()
    with (
        tempfile.TemporaryDirectory() as folder,
        Spawner(scratch := Path(folder)) as spawn,
        forwarded((minio := Minio(spawn, scratch / "minio")).port, milliseconds / 1000) as port,
    ):
        far = minio.env | {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}"}
        places = {
            "disk": (scratch / "disk", {}),
            "MinIO": ("s3://survey/near", minio.env),
            f"MinIO, {milliseconds} ms away": ("s3://survey/far", far),
        }
        sky = write_small_patches(scratch, patches)
        for name, (out, env) in places.items():
            first = seconds_of(sky, out, env)
            unchanged = np.median([seconds_of(sky, out, env) for _ in range(RERUNS)])
            # A setting that changes no product: each is looked at, and none is made.
            checked = seconds_of(sky, out, env, SETTINGS | {"peaks.acronym": "XY"})
            print(
                f"{name}: first run {first:.1f} s, unchanged rerun {unchanged:.2f} s, "
                f"rerun that checks every product {checked:.1f} s",
                flush=True,
            )
        on_disk, fetched = md.open_run(scratch / "disk"), minio.fetched("far", scratch / "copy")
        assert len(on_disk.table("patches", status="done")) == patches
        assert not fetched.record["computed"]
        assert_same_tables(on_disk, fetched)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
