"""Whole runs, by the wall clock: `python -m benchmarks.pipeline [job…]`.

Run it on an idle machine. It needs 12 GB of temporary disk.
"""

import compileall
import itertools
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from unittest import mock

import healpy as hp
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from massdist.analyses.hpd_counts.schema import PEAK_COUNTS
from massdist.analyses.samples.analysis import Moments
from massdist.engine.cluster import WORKER_ENVIRONMENT
from massdist.engine.tasks import Outcome, Request, Task, only
from massdist.engine.workers import perform
from massdist.forward.simulator import files
from massdist.settings.loading import load_config
from massdist.sky import healpix
from massdist.stages.analyse import analyse_case, rounds_of
from massdist.stages.costs import wanted
from massdist.stages.lay_out import lay_out_patches
from massdist.stages.observer import Observer
from massdist.stages.outcomes import Outcomes, patch_row
from massdist.stages.plan import estimate
from massdist.stages.read import read_layers
from massdist.stages.session import open_session
from massdist.stages.survey import run_survey
from massdist.stages.tabulate import build_tables
from massdist.store.folder import Folder
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.dataset import open_dataset
from massdist.warmup import ensure_compiled
from tests.runs import assert_same_tables


@dataclass
class Usage:
    """Wall seconds, and the peak GB of all processes together, of the driver and of one worker."""

    seconds: float = 0.0
    total: float = 0.0
    driver: float = 0.0
    worker: float = 0.0


@contextmanager
def measured():
    usage, over, me = Usage(), threading.Event(), psutil.Process()

    def watch():
        while not over.wait(0.25):
            with suppress(psutil.Error):
                own, *others = (p.memory_info().rss / 1e9 for p in (me, *me.children(True)))
                usage.total = max(usage.total, own + sum(others))
                usage.driver, usage.worker = max(usage.driver, own), max([usage.worker, *others])

    threading.Thread(target=watch, daemon=True).start()
    started = time.perf_counter()
    yield usage
    usage.seconds = time.perf_counter() - started
    over.set()


def dataset(source, out, settings):
    return open_dataset(load_config(source, out, {"cluster.workers": 2} | settings))


def write_galaxies(folder, millions):
    """30 to the arcmin², in no order: every file touches every patch."""
    folder.mkdir()
    rng, side = np.random.default_rng(0), np.sqrt(millions * 1e6 / 30) / 60
    for number in range(millions // 2):
        ra, dec = rng.uniform(-side / 2, side / 2, (2, 2_000_000))
        e1, e2, spread = 0.26 * rng.standard_normal((3, ra.size), np.float32)
        columns = {"ra": ra + 50, "dec": dec, "e1": e1, "e2": e2, "weight": 1 + spread**2}
        pq.write_table(pa.table(columns), folder / f"{number}.parquet", use_dictionary=False)


def plainly_binned(folder, grid):
    """One patch's mean shear, by NumPy alone."""
    sums = np.zeros((2, *grid.shape), complex)
    for file in folder.iterdir():
        table = pq.read_table(file).to_pandas().astype(float)
        table = table[(table["dec"] - grid.dec).abs() < grid.shape[0] * grid.pixel_arcmin / 60]
        vectors = healpix.unit_vectors(table["ra"], table["dec"])
        pixels = np.rint(grid.pixels(vectors)).astype(int)
        inside = ((pixels.T >= 0) & (grid.shape > pixels.T)).all(axis=1)
        shear = (table["e1"] + 1j * table["e2"]) * grid.spin_rotation(vectors)
        values = table["weight"].to_numpy() * np.array([shear, np.ones(len(table))])
        np.add.at(sums, (slice(None), *pixels[:, inside]), values[:, inside])
    return sums[0] / np.where(sums[1] != 0, sums[1], 1)


def gridding(scratch):
    """From Parquet files to every patch's stored grid, the cluster's start included."""
    for millions in (10, 100):
        write_galaxies(folder := scratch / f"{millions}", millions)
        with measured() as usage:
            data = dataset(folder / "*.parquet", scratch / f"out{millions}", {"patches.nside": 16})
            with open_session(data.config, Observer()) as session:
                setups = lay_out_patches(session, data, read_layers(session, data)).setups
                session.drive([partial(only, s.gridding) for s in setups], ["maps"])
        middle = min(setups, key=lambda s: np.hypot(s.patch.grid.ra - 50, s.patch.grid.dec))
        with measured() as plain:
            expected = plainly_binned(folder, middle.patch.grid)
        stored = load_maps(session.products, middle.gridding.key)
        np.testing.assert_allclose(stored["gamma1"] + 1j * stored["gamma2"], expected, atol=1e-6)
        print(
            f"{millions} million galaxies, {len(setups)} patches: {usage.seconds:.1f} s, "
            f"{millions / usage.seconds:.1f} million a second; {usage.total:.2f} GB in all, "
            f"{usage.worker:.2f} GB a worker. NumPy takes {plain.seconds:.1f} s for one patch"
        )


def analyse(setup):
    return analyse_case(setup, rounds_of(wanted(setup))[0])


def bare_patch(products, setups):
    """The same tasks and stores, with no scheduler: each patch start to finish in one process."""
    grid, results = perform(setups[0].gridding, products), []
    for setup in setups:
        next(job := analyse(setup))
        try:
            tasks = job.send([grid])
            while True:
                tasks = job.send([perform(task, products) for task in tasks])
        except StopIteration as end:
            results.append(end.value)
    return results


def in_bare_pool(data, cases):
    """The seconds that two plain processes take, with the setups and their results."""
    with open_session(data.config, Observer()) as session:
        setups = lay_out_patches(session, data, read_layers(session, data)).setups
        session.workers.stop()
        by_patch = [setups[start : start + cases] for start in range(0, len(setups), cases)]
        with (
            measured() as bare,
            mock.patch.dict("os.environ", WORKER_ENVIRONMENT),
            multiprocessing.get_context("spawn").Pool(2) as pool,
        ):
            work = partial(bare_patch, session.products)
            results = pool.map(work, by_patch, chunksize=1 + len(by_patch) // 400)
    return bare.seconds, setups, [result for own in results for result in own]


def workers(scratch):
    """192 patches × 3 cases × 24 thresholds at 512²: the stage that analyses the patches."""
    files.write_sky(sky := scratch / "sky.fits", nside=1024, halos=4000)
    settings = {"patches.nside": 4, "patches.pixels": 512, "mock.snr_db": [20, 25, 30]}
    settings["locations.features"] = 0
    planned, runs, seconds = estimate(dataset(sky, None, settings), Observer()), {}, {}
    for count in (2, 1):
        with measured() as usage:
            data = dataset(sky, scratch / str(count), settings | {"cluster.workers": count})
            runs[count] = run_survey(data, Observer())
        seconds[count] = runs[count].record["seconds"]["analyse patches"]
        if count == 2:
            print(compared("192 patches", planned, runs[count], usage))
        shutil.rmtree(scratch / str(count) / "products")
    assert_same_tables(*runs.values())
    bare, setups, results = in_bare_pool(dataset(sky, scratch / "bare", settings), 3)
    table = build_tables(Outcomes(setups, results))[PEAK_COUNTS]
    assert table.to_pandas()["upper"].sum().round(3) == runs[2].table("peak_counts")[
        "upper"
    ].sum().round(3)
    print(
        f"One worker {seconds[1]:.0f} s, two {seconds[2]:.0f} s: {seconds[1] / seconds[2]:.2f}×. "
        f"A bare pool {bare:.0f} s: Dask takes {seconds[2] / bare - 1:+.1%}"
    )


class Pulse(Observer):
    """The longest that the driver went without reporting its progress."""

    last, longest = None, 0.0

    def progress(self, stages):
        if stages.get("maps", (0,))[0] > 10:
            self.longest = max(self.longest, time.monotonic() - (self.last or time.monotonic()))
            self.last = time.monotonic()


SMALL_PATCHES = {
    "patches.nside": 32,
    "patches.pixels": 16,
    "mock.snr_db": 30,
    "peaks.thresholds": [1, 2],
    "peaks.noise_maps": 1,
    "locations.features": 0,
}


def write_small_patches(scratch, count):
    """A sky of that many under `SMALL_PATCHES`, so small that overhead is all."""
    kappa = np.random.default_rng(0).normal(0, 0.01, 12 * 256**2)
    kappa[count * 64 :] = hp.UNSEEN
    hp.write_map(sky := scratch / f"{count}.fits", kappa, nest=True, dtype=np.float32)
    return sky


def small_patches(scratch, count):
    sky = write_small_patches(scratch, count)
    return lambda name: dataset(sky, scratch / f"{name}{count}", SMALL_PATCHES)


def patches(scratch, counts=(1229, 12288)):
    for count in counts:
        into, pulse = small_patches(scratch, count), Pulse()
        with measured() as usage:
            run = run_survey(into("run"), pulse)
        with measured() as again:
            assert not run_survey(into("run"), Observer()).record["computed"]
        bare, stage = in_bare_pool(into("bare"), 1)[0], run.record["seconds"]["analyse patches"]
        print(
            f"{len(run.table('patches', status='done')):,} patches: {usage.seconds:.0f} s, of "
            f"which "
            f"analysing takes {stage:.0f} s, {stage / bare - 1:+.0%} on a bare pool's {bare:.0f} "
            f"s; "
            f"{usage.worker:.2f} GB a worker, {usage.driver:.2f} GB driver, longest silence "
            f"{pulse.longest:.1f} s; unchanged rerun {again.seconds:.1f} s; "
            f"{run.record['seconds']}",
            flush=True,
        )


def replayed(stored, setup):
    """A job that does nothing, and returns a real patch's result."""
    yield [Request(Nothing(), f"nothing/{setup.patch.index % 2}", "maps")]
    return replace(pickle.loads(stored), setup=setup)


@dataclass(frozen=True)
class Nothing(Task[Moments]):
    kind, version = "nothing", 1

    def run(self, products) -> Outcome[Moments]:
        return Outcome(Moments())


def driver(scratch):
    """With a real cluster and real results, but workers that compute nothing."""
    from benchmarks.pipeline import replayed  # under a name that workers can import

    data = small_patches(scratch, 12288)("out")
    with open_session(data.config, Observer()) as session:
        layers = read_layers(session, data)
        with measured() as laying_out:
            setups = lay_out_patches(session, data, layers).setups
        stored = pickle.dumps(session.drive([partial(analyse, setups[0])], ["maps", "bounds"])[0])
        rows = session.record.manifest.jobs = [patch_row(setup, None) for setup in setups]

        def record(number, ending):
            rows[number] = patch_row(setups[number], ending)

        with measured() as usage:
            session.drive([partial(replayed, stored, setup) for setup in setups], ["maps"], record)
    assert all(row["status"] == "done" for row in rows)
    print(
        f"The driver finishes {len(setups) / usage.seconds:,.0f} patches a second, and lays out "
        f"{len(setups) / laying_out.seconds:,.0f}"
    )


def start_up(scratch):
    """The command on a cluster's 6,000 galaxies, against importing what any such script needs."""
    files.write_catalogue(
        galaxies := scratch / "a.fits", ra=150, dec=35, side_deg=1 / 3, density=15
    )
    compileall.compile_dir(Path(files.__file__).parents[2], quiet=1)  # as pip does
    imports = ["-c", "import numpy, scipy.fft, pandas, astropy.io.fits, matplotlib.pyplot"]
    run = ["-m", "massdist", "run", os.environ.get("CATALOGUE", galaxies), "--no-prefect"]

    def seconds(arguments):
        began = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began

    runs = [[*run, "--set", "field.enabled=false", "--out", scratch / str(n)] for n in range(7)]
    unit, fresh, again = np.median([list(map(seconds, [imports, r, r])) for r in runs], axis=0)
    print(
        f"Imports {unit:.2f} s; a run {fresh:.2f} s, {fresh / unit:.2f}×; "
        f"unchanged {again:.2f} s, {again / unit:.2f}×"
    )


def survey(scratch):
    """From Parquet to the report, at 10 galaxies/arcmin², with the field posterior.

    It is a square of fields of 28 deg². FIELDS_ACROSS=6 makes it 1,000 deg².
    """
    across = int(os.environ.get("FIELDS_ACROSS", 3))
    for number, (ra, dec) in enumerate(itertools.product(range(across), repeat=2)):
        files.write_catalogue(
            scratch / f"{number}.parquet",
            ra=40 + 5.45 * ra,
            dec=5.3 * (dec - (across - 1) / 2),
            side_deg=5.3,
            density=10,
            seed=number,
        )
    with measured() as usage:
        data = dataset(scratch / "*.parquet", scratch / "out", {"field.enabled": True})
        run = run_survey(data, Observer())
    area, field = run.table("patches").area_deg2.sum(), run.table("survey_field_counts")
    print(*run.record["notes"], *run.warnings, run.record["seconds"], sep="\n")
    print(field[["threshold", "confidence", "lower", "count", "upper", "true_count", "label"]])
    print(
        f"{area:,.0f} deg²: {usage.seconds:.0f} s, {2 * usage.seconds / area:.2f} core-seconds a "
        f"deg²; {usage.worker:.2f} GB a worker, {usage.driver:.2f} GB driver; "
        f"{Products(Folder.at(run.path)).size() / 1e9:.2f} GB of disk"
    )


def compared(name, planned, run, usage):
    disk = sum(p.stat().st_size for p in Path(run.path, "products").rglob("*") if p.is_file())
    return (
        f"{name}, planned / actual: {planned.seconds:.0f} / {usage.seconds:.0f} s, "
        f"{planned.disk / 1e9:.2f} / {disk / 1e9:.2f} GB of disk, "
        f"{planned.memory / 1e9:.2f} / {usage.worker:.2f} GB a worker"
    )


def plan(scratch):
    """`massdist plan` against the run that follows it."""
    files.write_sky(scratch / "sky.fits")
    files.write_field(scratch / "field.fits", ra=150, dec=2, side_deg=10, pixels=2048)
    files.write_catalogue(scratch / "galaxies.parquet", ra=150, dec=2, side_deg=8, density=15)
    trials = {
        "sky.fits": {"patches.nside": 1, "patches.pixels": 256, "mock.snr_db": [20, 25, 30]},
        "field.fits": {"mock.snr_db": 30},
        "galaxies.parquet": {"patches.pixel_arcmin": 0.5},
    }
    for name, settings in trials.items():
        data = dataset(scratch / name, scratch / f"{name}.out", settings)
        planned = estimate(data, Observer())
        with measured() as usage:
            run = run_survey(data, Observer())
        print(compared(name, planned, run, usage))


JOBS = {job.__name__: job for job in (start_up, gridding, workers, patches, driver, survey, plan)}

if __name__ == "__main__":
    if len(names := sys.argv[1:] or list(JOBS)) == 1:
        ensure_compiled()
        with tempfile.TemporaryDirectory() as folder:
            JOBS[names[0]](Path(folder))
    else:  # each in a process of its own, so that none is charged for another's memory
        for name in names:
            subprocess.run([sys.executable, "-m", "benchmarks.pipeline", name], check=True)
