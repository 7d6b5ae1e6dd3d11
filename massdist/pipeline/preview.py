"""`massdist plan` and `massdist inspect`: a look at the input that leaves nothing behind."""

import math
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from massdist.errors import InputError, RunError
from massdist.inference.signs import FAVOURED, plausible_signs
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.flat import FlatMap
from massdist.pipeline import jobs
from massdist.pipeline.aggregate import signs_as_text, total_sign_evidence
from massdist.pipeline.config import Cluster
from massdist.pipeline.dataset import Dataset
from massdist.pipeline.ingest import flat_layer
from massdist.pipeline.jobs import Setup
from massdist.pipeline.layout import layers_under, merged_footprint
from massdist.pipeline.model import Job, Patch, Task
from massdist.pipeline.reading import Layers, read_layers, stop_on_failure
from massdist.pipeline.resources import GB, local_workers
from massdist.pipeline.session import Observer, Session, open_session
from massdist.pipeline.setups import gridding_task, largest_task, set_up
from massdist.pipeline.survey import applied_signs
from massdist.pipeline.warm import ensure_compiled
from massdist.sky import footprint as footprints
from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, SkyGrid
from massdist.store.rows import load_rows

KEPT_PARTS = 4  # about 8 million galaxies. The rest give only their footprint and totals
SIGN_PATCHES = 12
TRIAL_SIDE = 384  # a larger patch is timed on its middle; twice this, in a large survey
START_SECONDS, TASK_SECONDS = 8.0, 0.01  # for Dask and the report; the driver's for each task

Facts = dict[str, str]


@dataclass(frozen=True)
class _Trial:
    session: Session
    dataset: Dataset
    layers: Layers
    setups: list[Setup]


@contextmanager
def _trial(dataset: Dataset, observer: Observer) -> Iterator[_Trial]:
    with tempfile.TemporaryDirectory(prefix="massdist-") as folder:
        parts = sum(getattr(source, "parts", 1) for source in dataset.sources)
        cluster = Cluster(workers=0 if parts <= KEPT_PARTS else None)
        config = dataset.config.model_copy(update={"output": folder, "cluster": cluster})
        with open_session(config, observer, recorded=False) as session:
            # Part of a map would look masked, and be solved the slow way.
            kept = KEPT_PARTS if isinstance(dataset.sources[0], Catalogue) else None
            layers = session.stage("read", lambda: read_layers(session, dataset, kept))
            session.stop_workers()
            ensure_compiled(lambda: observer.say("Compiling, once for this machine..."))
            setups = set_up(session, dataset, layers)
            for warning in session.manifest.warnings:
                observer.say(f"Warning: {warning}")
            yield _Trial(session, dataset, layers, setups)


def _fullest(trial: _Trial, count: int) -> list[Patch]:
    """The patches that hold most of the rows that were kept."""
    patches = {setup.patch.index: setup.patch for setup in trial.setups}
    if (nside := trial.setups[0].patch.nside) is None:
        return list(patches.values())
    kept = merged_footprint(
        trial.session.products, replace(trial.layers.data, keys=trial.layers.whole)
    )
    indices = np.array(list(patches))
    rows = kept.rows_in(nside, indices)
    return [patches[index] for index in indices[np.argsort(-rows, kind="stable")[:count]].tolist()]


def _gridding(trial: _Trial, patch: Patch) -> Task:
    products, layers, setup = trial.session.products, trial.layers, trial.setups[0]
    data, mask = (
        layer and layers_under(products, layer, [patch])[0]
        for layer in (replace(layers.data, keys=layers.whole), layers.mask)
    )
    assert data is not None
    return gridding_task(patch, data, mask, setup.smoothing, setup.config.input.denoise)


def grid_job(gridding: Task) -> Job:
    return (yield [gridding])[0]


def inspect_input(dataset: Dataset, observer: Observer) -> Facts:
    """What the data are like, beyond what a run says as it starts."""
    with _trial(dataset, observer) as trial:
        data, facts = trial.layers.data, {}
        if data.form != "flat":
            facts["Footprint"] = _footprint_text(trial)
        if data.calibration:
            facts["Shape noise"] = f"{_shape_noise(trial):.3f} per component"
        if data.kind == "shear":
            starts = [partial(grid_job, _gridding(trial, p)) for p in _fullest(trial, SIGN_PATCHES)]
            grids = trial.session.drive(starts, ["maps"], stop_on_failure, here=True)
            facts["Signs"] = _signs_text(trial, total_sign_evidence(grids))
        return facts


def _footprint_text(trial: _Trial) -> str:
    data, rows = trial.layers.data, trial.layers.account.rows
    footprint = merged_footprint(trial.session.products, data)
    area = (
        rows * healpix.pixel_area(data.nside)
        if data.nside
        else rows / footprints.density(footprint) / 3600
    )
    ra, dec, height, width = footprints.bounding_box(footprint)
    text = f"about {area:,.0f} deg²" if area >= 100 else f"about {area:.2g} deg²"
    if max(height, width) > 60 * 90:
        return text
    return (
        f"{text}, within {width / 60:.3g}° × {height / 60:.3g}° about RA {ra:.4f}°, Dec {dec:.4f}°"
    )


def _shape_noise(trial: _Trial) -> float:
    calibration, scatter, weight = trial.layers.data.calibration, 0.0, 0.0
    assert calibration is not None
    for key in trial.layers.whole:
        rows = load_rows(trial.session.products, key, 0, np.array([[0, 12]]))
        shear = calibration.shear({name: rows[name] for name in rows.dtype.names or ()})
        scatter, weight = (
            scatter + rows["weight"] @ np.abs(shear) ** 2,
            weight + rows["weight"].sum(),
        )
    return math.sqrt(scatter / weight / 2) if weight else math.nan


def _signs_text(trial: _Trial, evidence: np.ndarray | None) -> str:
    applied = applied_signs(trial.dataset, trial.layers.data)
    choices = [] if evidence is None else plausible_signs(evidence, applied, FAVOURED)
    if len(choices) in (0, 4):
        return f"the data cannot tell; {list(applied)} is in use"
    verdict = "favour" if len(choices) == 1 else "cannot tell between"
    listed = signs_as_text(choices).replace(" or ", " and ")
    in_use = "which is in use" if choices == [applied] else f"and {list(applied)} is in use"
    return f"the data {verdict} {listed}, {in_use}"


@dataclass(frozen=True)
class Estimate:
    """For a fresh run. Sizes are in bytes; `seconds` is the wall time on cores like these."""

    patches: int
    cases: int
    tasks: int
    disk: float
    memory: float
    workers: int
    seconds: float

    def described(self) -> Facts:
        minutes = self.seconds / 60
        duration = f"{self.seconds:.0f} s" if minutes < 2 else f"{minutes:.0f} min"
        duration = duration if minutes < 180 else f"{minutes / 60:.1f} h"
        return {
            "Patches": f"{self.patches:,} × {self.cases} case{'s' * (self.cases > 1)}",
            "Tasks": f"at most {self.tasks:,}",
            "Disk": f"about {self.disk / GB:.2g} GB"
            if self.disk < 100 * GB
            else f"about {self.disk / GB:,.0f} GB",
            "Memory": f"about {self.memory / GB:.1f} GB per worker",
            "Time": f"about {duration} on {self.workers} worker{'s' * (self.workers > 1)}",
        }


def _middle(trial: _Trial, side: int) -> tuple[_Trial, Patch]:
    """The fullest patch, cut down to at most `side` pixels."""
    (patch,) = _fullest(trial, 1)
    rows, cols = (min(size, side) for size in patch.grid.shape)
    if isinstance(patch.grid, SkyGrid):
        return trial, replace(patch, grid=replace(patch.grid, shape=(rows, cols)), nside=None)
    flat = trial.dataset.sources[0]
    if (rows, cols) == patch.grid.shape or not isinstance(flat, FlatMap):
        return trial, patch
    top, left = (np.subtract(patch.grid.shape, (rows, cols)) // 2).tolist()
    arrays = {name: v[top : top + rows, left : left + cols] for name, v in flat.arrays.items()}
    scale = patch.grid.pixel_arcmin
    data, _ = flat_layer(trial.session.products, replace(flat, arrays=arrays, wcs=None), scale)
    layers = Layers(data, None, trial.layers.account, data.keys)
    return replace(trial, layers=layers), Patch(0, FlatGrid((rows, cols), scale, None), None)


def _tasks_in(setup: Setup) -> int:
    posterior, located = setup.config.posterior, bool(setup.config.locations.features)
    chains = posterior.chains + 1 if posterior.samples else 0
    return 2 + len(setup.threshold_batches) + located * (1 + len(setup.pointing_batches)) + chains


def _timed(whole: _Trial, side: int) -> tuple[float, float]:
    """Seconds and bytes for each pixel solved, from every case of one patch's middle."""
    (trial, patch), session = _middle(whole, side), whole.session
    config, gridding = jobs.with_own_peaks(whole.dataset.config), _gridding(trial, patch)
    samples = [
        replace(setup, config=config, patch=patch, gridding=gridding, positions=None)
        for setup in whole.setups[: len(whole.dataset.cases)]
    ]
    starts = [partial(jobs.analyse, sample) for sample in samples]
    before, started = session.products.size(), time.perf_counter()
    session.drive(starts, jobs.stages(config), stop_on_failure)
    seconds, pixels = time.perf_counter() - started, sum(sample.pixels for sample in samples)
    return seconds / pixels, (session.products.size() - before) / pixels


def estimate(dataset: Dataset, observer: Observer) -> Estimate:
    """Time and disk are measured on one patch of the real data, and scaled by the pixels."""
    cluster = dataset.config.cluster
    with _trial(dataset, observer) as trial:
        session, setups, cases = trial.session, trial.setups, len(dataset.cases)
        memory = largest_task(setups, trial.layers.masked)
        workers = local_workers(cluster, memory) or cluster.workers or 1
        parts = session.tally.progress.get("reading", (0, 0))[1]
        rows_bytes = session.products.size() * len(trial.layers.data.keys) / len(trial.layers.whole)
        one = Cluster(workers=0 if cluster.workers == 0 else 1)
        session.config = session.config.model_copy(update={"cluster": one})
        side = min(TRIAL_SIDE * (2 if len(setups) > 8 else 1), *setups[0].patch.grid.shape)
        with suppress(InputError, RunError):
            _timed(trial, side // 2)  # only to pay for the worker's start and its imports
        seconds, disk = np.multiply(_timed(trial, side), sum(setup.pixels for setup in setups))
        tasks = parts + len(setups) // cases + sum(map(_tasks_in, setups))
        working = seconds / min(workers, len(setups)) + session.manifest.seconds["read"]
        total = START_SECONDS + max(working, tasks * TASK_SECONDS)
        return Estimate(
            len(setups) // cases, cases, tasks, rows_bytes + disk, memory, workers, total
        )
