"""Reading users' files: catalogues beside pyarrow alone, and what a fine mask costs.

python -m benchmarks.reading [catalogues] [mask] [--degrees 10]
"""

import argparse
import subprocess
import sys
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from massdist.inputs.detect import describe, describe_mask
from massdist.inputs.settings import InputSettings
from massdist.sky import healpix
from massdist.store.folder import Folder
from massdist.store.products import Products

ROWS, REPEATS = 4_000_000, 5
MASK_NSIDE, COVERAGE_NSIDE, STARS_PER_DEG2 = 131072, 128, 1500


def _catalogues() -> dict[str, tuple[dict[str, np.ndarray], dict[str, object]]]:
    """Each kind's columns and settings."""
    rng = np.random.default_rng(0)
    e1, e2, z, size = 0.26 * rng.standard_normal((4, ROWS), np.float32)
    plain = {"ra": 50 + 9 * rng.random(ROWS), "dec": 9 * rng.random(ROWS), "e1": e1, "e2": e2}
    plain |= {"weight": 1 + size**2}
    flags = {f"band{n}_flag": rng.random(ROWS) < 0.01 * (n % 2) for n in range(100)}
    copies = {
        f"e{n}_{axis}{side}": plain[f"e{n}"] + np.float32(sign * 0.007 * (n == axis))
        for n in (1, 2)
        for axis in (1, 2)
        for side, sign in (("p", 1), ("m", -1))
    }
    return {
        "plain": (plain, {}),
        "with a cut": (plain | {"z": 1 + z}, {"select": {"z": [0.7, 1.3]}}),
        "with 100 flags": (plain | flags, {}),
        "with sheared columns": (plain | copies, {}),
    }


def _read(path: Path, settings: dict[str, object]) -> None:
    catalogues = describe(InputSettings.model_validate({"path": str(path), **settings}))
    assert isinstance(catalogues, list)
    for part in range(catalogues[0].parts):
        for _ in catalogues[0].read(part):
            pass


def _best(action: partial[object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def catalogues(scratch: Path) -> None:
    for name, (columns, settings) in _catalogues().items():
        pq.write_table(pa.table(columns), path := scratch / "g.parquet", use_dictionary=False)
        alone = _best(partial(pq.read_table, path, use_threads=False))
        ours = _best(partial(_read, path, settings))
        print(f"{name}: {ours:.2f} s, or {ours / alone:.1f} times pyarrow's reading of the file")


def write_mask(path: str, degrees: float) -> None:
    """A disc that wide, bit-packed, with holes of 5″ to a few arcminutes round its stars."""
    import healsparse

    rng, block = np.random.default_rng(0), (MASK_NSIDE // COVERAGE_NSIDE) ** 2
    coarse = healpix.disc_pixels(COVERAGE_NSIDE, healpix.unit_vectors(50.0, -30.0), degrees / 2)
    mask = healsparse.HealSparseMap.make_empty(
        COVERAGE_NSIDE, MASK_NSIDE, bool, bit_packed=True, cov_pixels=coarse
    )
    count = round(STARS_PER_DEG2 * healpix.pixel_area(COVERAGE_NSIDE))
    for first in block * coarse:
        good = np.ones(block, bool)
        stars = healpix.centres(MASK_NSIDE, first + rng.integers(block, size=count))
        arcsec = np.minimum(5 * (1 + rng.pareto(2, count)), 300)
        for star, radius in zip(stars, arcsec / 3600, strict=True):
            hole = healpix.disc_pixels(MASK_NSIDE, star, radius) - first
            good[hole[(hole >= 0) & (hole < block)]] = False
        mask[first : first + block] = good
    mask.write(path)


def mask(scratch: Path, degrees: float) -> None:
    from massdist.inputs.masks.tiled import TiledMask
    from massdist.survey.ingest import ReadPart, streamed_layer
    from massdist.survey.layers import mask_test

    path, products = scratch / "mask.hsp", Products(Folder.at(scratch / "run"))
    making = f"from benchmarks.reading import write_mask; write_mask({str(path)!r}, {degrees})"
    subprocess.run([sys.executable, "-c", making], check=True)
    settings = InputSettings(mask=str(path))
    tiled = TiledMask(describe_mask(settings))  # type: ignore[arg-type]
    tasks = [ReadPart(tiled, part, True, []) for part in range(tiled.parts)]
    start = time.perf_counter()
    layer, account = streamed_layer(tiled, [t.run(products).result for t in tasks], settings)
    seconds = time.perf_counter() - start
    rng = np.random.default_rng(1)
    galaxies = healpix.unit_vectors(*rng.uniform((48, -32), (52, -28), (100_000, 2)).T)
    peaks = []
    for action in (partial(tasks[0].run, products), partial(mask_test(products, layer), galaxies)):
        tracemalloc.start()
        action()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    file, area = path.stat().st_size, account.rows * healpix.pixel_area(MASK_NSIDE)
    print(
        f"{area:,.0f} deg² in {account.rows:.2g} pixels, read in {seconds:.1f} s. The file has "
        f"{file / 1e6:.1f} MB, and the store {products.size() / file:.2f} times that. A worker "
        f"takes {peaks[0]:.0f} MB to read it, and {peaks[1]:.0f} MB to test 100,000 galaxies."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["catalogues", "mask"])
    parser.add_argument("--degrees", type=float, default=10, help="The mask's width.")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if "catalogues" in asked.names:
            catalogues(Path(folder))
        if "mask" in asked.names:
            mask(Path(folder), asked.degrees)
