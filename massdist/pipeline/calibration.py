"""Mocks with a run's own mask and noise, put through the same jobs as its data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

from massdist.errors import InputError, RunError, redact
from massdist.inference.arrays import Floats, Shape
from massdist.inference.shear import shear_from_convergence
from massdist.inputs import InputSettings, describe
from massdist.inputs.files import expand
from massdist.inputs.flat import FlatMap
from massdist.pipeline import aggregate, jobs
from massdist.pipeline.config import Config
from massdist.pipeline.coverage import coverage_rows
from massdist.pipeline.dataset import OBSERVED, mock_cases, read_given_spectrum
from massdist.pipeline.ingest import flat_layer
from massdist.pipeline.jobs import Setup
from massdist.pipeline.loading import load_config
from massdist.pipeline.model import Case, Layer, Outcome, Patch, Seed, generator, seed_for, task
from massdist.pipeline.session import Observer, Session, open_session
from massdist.pipeline.setups import largest_task
from massdist.pipeline.solve import cropped, padded_shape
from massdist.pipeline.workers import Failure
from massdist.simulate.fields import simulate_field
from massdist.sky.grids import FlatGrid
from massdist.store import tables
from massdist.store.folder import Folder
from massdist.store.manifest import read_manifest
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.store.run import Run, open_run, save_report

MOST_MOCKS = 100_000
ASSUMED_PIXEL_ARCMIN = 0.3  # for the simulator, when the run's map has no scale
FIRST_MOCK = 2**24  # beyond every patch's index, so that no mock shares a patch's noise


@dataclass(frozen=True)
class Calibration:
    config: Config
    mocks: int
    truths: list[FlatMap]


def _flat_maps(url: str, pixel_arcmin: float | None) -> list[FlatMap]:
    """The map in a file, or every map of a stack."""
    maps: list[FlatMap] = []
    for index in count():
        try:
            found = describe(InputSettings(path=url, index=index, pixel_arcmin=pixel_arcmin))
        except InputError:
            if maps:
                return maps
            raise
        if not isinstance(found, FlatMap) or found.kind != "convergence":
            raise InputError(f"{redact(url)} is not a flat convergence map. Give one, or none")
        maps.append(found)
    return maps


def plan_calibration(
    path: str | os.PathLike[str],
    mocks: int,
    maps: str | os.PathLike[str] | Sequence[str | os.PathLike[str]] | None,
    pixel_arcmin: float | None,
    overrides: Mapping[str, Any],
) -> Calibration:
    if not (run := open_run(path)).finished:
        raise InputError(f"{redact(run.path)} holds no finished run. Finish it with `massdist run`")
    if not 1 <= mocks <= MOST_MOCKS:
        raise InputError(f"the number of mocks must be from 1 to {MOST_MOCKS:,}, not {mocks}")
    if pixel_arcmin is not None and not 0 < pixel_arcmin < 1e4:
        raise InputError(f"the maps' pixels cannot be {pixel_arcmin}′ wide. Give a positive size")
    if refused := [
        key for key in overrides if not key.startswith("cluster") and key != "mock.seed"
    ]:
        raise InputError(
            f"a calibration uses the run's own {refused[0]}. Only cluster settings and mock.seed "
            "can change; for the rest, run again with the new value first"
        )
    config = load_config(run.settings | {"cluster": {}}, run.path, overrides)
    names = [maps] if isinstance(maps, str | os.PathLike) else list(maps or [])
    urls = expand([os.fspath(name) for name in names]) if names else []
    return Calibration(
        jobs.with_own_peaks(config),
        mocks,
        [m for url in urls for m in _flat_maps(url, pixel_arcmin)],
    )


def _borrowed(
    products: Products, layer: Layer, shape: Shape, pixel: float | None, rng: np.random.Generator
) -> Floats:
    """A user's map on the patch's pixels: turned at random, and mirrored if it is too small."""
    assert layer.grid is not None
    kappa = np.rot90(load_maps(products, layer.keys[0], ["truth"])["truth"], int(rng.integers(4)))
    ratio = layer.grid.pixel_arcmin / pixel if layer.grid.pixel_arcmin and pixel else 1.0
    if abs(ratio - 1) > 0.02:
        kappa = gaussian_filter(kappa, np.sqrt(max(ratio**-2 - 1, 0) / 12))
        kappa = zoom(
            kappa, max(ratio, 2 / min(kappa.shape)), order=3, mode="reflect", grid_mode=True
        )
    lacking = np.maximum(np.subtract(shape, kappa.shape), 0)
    kappa = np.pad(kappa, [(0, n) for n in lacking], mode="symmetric")
    top, left = rng.integers(np.subtract(kappa.shape, shape) + 1)
    return kappa[top : top + shape[0], left : left + shape[1]]


def mock_patch(
    products: Products,
    keys: tuple[str, str],
    case: Case,
    pixel: float | None,
    truth: Layer | None,
    reduced_shear: bool,
    seed: Seed,
) -> Outcome:
    """A patch like the one whose grid and MAP are `keys`, with a new and known convergence."""
    maps, rng = (
        load_maps(products, keys[0], ["observed", "owned", "sampled"]),
        generator(seed, "truth"),
    )
    observed = maps["observed"]
    # Real shear feels the sky beyond the field, which the run's own mocks leave out.
    shape = padded_shape(observed.shape, 0.0 if case.is_mock else 0.25)
    if truth is None:
        kappa = simulate_field(shape, pixel or ASSUMED_PIXEL_ARCMIN, seed=rng)
    else:
        kappa = _borrowed(products, truth, shape, pixel, rng)
    own = cropped({"kappa": kappa, "gamma": shear_from_convergence(kappa)}, observed.shape)
    maps["truth"] = own["kappa"] - own["kappa"].mean(where=observed)
    if not case.is_mock:
        sigma = maps["sigma"] = load_maps(products, keys[1], ["sigma"])["sigma"]
        gamma = own["gamma"] / np.maximum(1 - maps["truth"] * reduced_shear, 0.2)
        noise = np.where(np.isfinite(sigma), sigma, 0) * rng.standard_normal((2, *sigma.shape))
        maps["gamma1"], maps["gamma2"] = gamma.real + noise[0], gamma.imag + noise[1]
    return Outcome(products.facts(keys[0]), maps)


def _set_up(session: Session, planned: Calibration) -> list[Setup]:
    config, products, setups = planned.config, session.products, []
    truths = [flat_layer(products, flat, None)[0] for flat in planned.truths]
    manifest = read_manifest(Folder.at(config.output), finished=True)
    done = [job for job in (manifest.jobs if manifest else []) if job["status"] == "done"]
    if not done:
        raise InputError("the run has no finished patch whose mask and noise a mock could take")
    spectrum = read_given_spectrum(config)
    for case in (OBSERVED, *mock_cases(config)):
        own = [job for job in done if job["case"] == case.name]
        for number in range(planned.mocks if own else 0):
            job, index = own[number * len(own) // planned.mocks], FIRST_MOCK + number
            pixel, keys = job["pixel_arcmin"], tuple(job["maps"][:2])
            shape = load_maps(products, keys[0], ["owned"])["owned"].shape
            gridding = task(
                "grid", f"mock{number}", mock_patch, keys, case, pixel,
                truths[number % len(truths)] if truths else None, config.input.reduced_shear,
                seed_for(config.mock.seed, index, case), stage="maps", share=0.1,
            )  # fmt: skip
            patch = Patch(index, FlatGrid(shape, pixel, None), None)
            smoothing = job["smoothing_arcmin"] / (pixel or 1.0)
            setups.append(Setup(config, patch, case, smoothing, gridding, spectrum))
    source = f"{len(truths)} given map{'s' * (len(truths) > 1)}" if truths else "the simulator"
    session.note(f"{len(setups):,} mocks from {source}, with the run's own mask and noise.")
    return setups


def run_calibration(planned: Calibration, observer: Observer) -> Run:
    from massdist.views.report import report_html

    with open_session(planned.config, observer, recorded=False) as session:
        setups = session.stage("draw up mocks", lambda: _set_up(session, planned))
        session.expect_tasks_of(largest_task(setups, masked=True))
        starts = [partial(jobs.analyse, setup) for setup in setups]
        stages = jobs.stages(setups[0].config)
        endings = session.stage("analyse mocks", lambda: session.drive(starts, stages))
        if failures := [ending for ending in endings if isinstance(ending, Failure)]:
            # Coverage over only the mocks that worked would flatter the method.
            raise RunError(
                f"{len(failures)} of {len(endings)} mocks failed, the first because "
                f"{failures[0].message}"
            )

        def tabulate() -> Run:
            built = aggregate.build_tables(setups, endings)
            rows = coverage_rows(session.products, setups, built)
            tables.write_table(session.folder, "calibration", tables.from_rows("calibration", rows))
            run = open_run(session.folder.url)
            save_report(run, report_html(run))
            observer.finished(run, None)
            return run

        return session.stage("measure coverage", tabulate)
