"""`massdist plan`: what a run would cost."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from massdist.analyses.results import Scope
from massdist.engine.limits import GB
from massdist.engine.memory import START_SECONDS, local_workers
from massdist.errors import InputError, RunError
from massdist.inputs.maps.flat import FlatMap
from massdist.settings.cluster import ClusterSettings
from massdist.sky.grids import FlatGrid, SkyGrid
from massdist.stages.analyse import analyse_patches
from massdist.stages.costs import core_seconds, memory_needs, wanted
from massdist.stages.observer import Observer
from massdist.stages.read import Layers, stop_on_failure
from massdist.stages.trial import Trial, fullest, open_trial, trial_setup
from massdist.survey.dataset import Dataset
from massdist.survey.ingest import flat_layer
from massdist.survey.patches import Patch

TRIAL_SIDE = 384  # a larger patch is timed on its middle; twice this, in a large survey
REPORT_SECONDS, JOB_SECONDS = 3.0, 0.003  # with the imports; the driver's for each patch and case


@dataclass(frozen=True)
class RunEstimate:
    """For a fresh run. Sizes are in bytes; `seconds` is the wall time on cores like these."""

    patches: int
    cases: int
    tasks: int
    disk: float
    memory: float
    workers: int
    seconds: float

    def described(self) -> dict[str, str]:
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


def _middle(trial: Trial, side: int) -> tuple[Trial, Patch]:
    """The fullest patch, cut down to at most `side` pixels."""
    (patch,) = fullest(trial, 1)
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


def _timed(whole: Trial, side: int) -> tuple[float, float]:
    """Seconds and bytes for each pixel solved, from every case of one patch's middle."""
    (trial, patch), session = _middle(whole, side), whole.session
    samples = [trial_setup(trial, setup, patch) for setup in whole.setups[: whole.cases]]
    before, started = session.products.size(), time.perf_counter()
    analyse_patches(session, samples, stop_on_failure, scopes=(Scope.CASE, Scope.PATCH))
    seconds, pixels = time.perf_counter() - started, sum(sample.pixels for sample in samples)
    return seconds / pixels, (session.products.size() - before) / pixels


def estimate(dataset: Dataset, observer: Observer) -> RunEstimate:
    """Time and disk are measured on one patch of the real data, and scaled by the pixels."""
    cluster = dataset.config.cluster
    with open_trial(dataset, observer) as trial:
        session, setups, cases = trial.session, trial.setups, trial.cases
        for warning in session.record.manifest.warnings:
            observer.say(f"Warning: {warning}")
        needs = memory_needs(setups, trial.layers.masked)
        workers = local_workers(cluster, needs) or cluster.workers or 1
        parts = session.progress.tally.progress.get("reading", (0, 0))[1]
        rows_bytes = session.products.size() * len(trial.layers.data.keys) / len(trial.layers.whole)
        session.workers.settings = ClusterSettings(workers=0 if cluster.workers == 0 else 1)
        side = min(TRIAL_SIDE * (2 if len(setups) > 8 else 1), *setups[0].patch.grid.shape)
        with suppress(InputError, RunError):
            _timed(trial, side // 2)  # only to pay for the worker's start and its imports
        seconds, disk = np.multiply(_timed(trial, side), sum(setup.pixels for setup in setups))
        tasks = parts + len(setups) // cases + sum(a.tasks(s) for s in setups for a in wanted(s))
        busy = min(workers, len(setups) * max(each.at_once for each in wanted(setups[0])))
        working = seconds / busy + session.record.manifest.seconds["read"]
        total = REPORT_SECONDS + START_SECONDS + max(working, len(setups) * JOB_SECONDS)
        if cluster.is_local and cluster.workers is None and core_seconds(setups) < START_SECONDS:
            workers, total = 1, REPORT_SECONDS + seconds + session.record.manifest.seconds["read"]
        return RunEstimate(
            patches=len(setups) // cases,
            cases=cases,
            tasks=tasks,
            disk=rows_bytes + disk,
            memory=max(need.size for need in needs if not need.alone),
            workers=workers,
            seconds=total,
        )
