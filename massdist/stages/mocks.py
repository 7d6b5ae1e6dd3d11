"""`massdist mocks`: simulations put through a finished run's own galaxies and statistics."""

import itertools
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from massdist.analyses.base import Setup
from massdist.analyses.mocks import Mapped, Sky, mock_batch, mock_labels
from massdist.engine.tasks import Request, only
from massdist.errors import InputError, redact
from massdist.inputs.files import fingerprint
from massdist.inputs.flat import FlatMap
from massdist.inputs.healpix import HealpixMap
from massdist.inputs.settings import InputSettings
from massdist.stages.analyse import largest_task
from massdist.stages.lay_out import set_up
from massdist.stages.read import read_layers, read_parts, stop_on_failure
from massdist.stages.session import Observer, Session, open_session
from massdist.stages.truths import MapNames, map_names, maps_in, reopened
from massdist.store import tables
from massdist.store.manifest import read_manifest
from massdist.store.maps import load_maps
from massdist.store.products import array_digests
from massdist.store.run import Run, open_run, save_report
from massdist.survey.dataset import Dataset, open_dataset
from massdist.survey.gridding import GridFacts
from massdist.survey.ingest import flat_layer, streamed_layer
from massdist.survey.layers import Layer
from massdist.views.vector import mock_tables

BATCH = 10  # mocks in a task, which reads its galaxies once


@dataclass(frozen=True)
class MockSet:
    dataset: Dataset
    maps: list[str]
    count: int
    name: str
    amplitude: float
    pixel_arcmin: float | None


def plan_mocks(
    path: str | os.PathLike[str], maps: MapNames, count: int, name: str, amplitude: float,
    pixel_arcmin: float | None, overrides: Mapping[str, Any],
) -> MockSet:  # fmt: skip
    config = reopened(path, count, pixel_arcmin, overrides)
    if not config.statistics.filters:
        raise InputError(
            "mocks are compared with the run's statistics, and it has none. Run it again with "
            "--set statistics.filters=schirmer:10, say"
        )
    if not re.fullmatch(r"\w[\w .=+-]{0,59}", name):
        raise InputError("a set's name is up to 60 letters, digits, spaces and . = + - _")
    if not 0 <= amplitude < 1e3:
        raise InputError(f"the amplitude must be from 0 to 1000, not {amplitude}")
    return MockSet(open_dataset(config), map_names(maps), count, name, amplitude, pixel_arcmin)


def _gridded_values(session: Session, key: str | None) -> object:
    """None for an empty patch, or one that the run did not have."""
    if key is None or session.products.facts(key)["empty"]:
        return None
    return array_digests(load_maps(session.products, key, ["gamma1", "gamma2", "truth"]))


def _check_same_galaxies(
    session: Session, rekeyed: list[tuple[Request[GridFacts], str | None]]
) -> None:
    """Grid again the patches that the run holds under other keys, as an earlier release's does."""
    session.drive([partial(only, request) for request, _ in rekeyed], ["maps"], stop_on_failure)
    for request, stored in rekeyed:
        if _gridded_values(session, request.key) != _gridded_values(session, stored):
            raise InputError(
                "the input, or how it is read, has changed since the run. Bring the run up to "
                "date first, with `massdist run`"
            )


def _mapped(session: Session, setups: list[Setup]) -> list[Mapped]:
    manifest = read_manifest(session.folder, finished=True)
    if manifest is None or manifest.state != "done":
        raise InputError("some of the run's patches failed. Finish them with `massdist run`")
    jobs = {(job["patch"], job["case"]): job for job in manifest.jobs}
    by_patch: dict[int, Mapped] = {}
    rekeyed = []
    for setup in setups:
        job = jobs.get((setup.patch.index, setup.case.name), {})
        if job.get("status") == "empty":
            continue
        if (stored := job.get("maps", [None])[0]) != setup.gridding.key:
            rekeyed.append((setup.gridding, stored))
        if stored:
            setup = replace(setup, gridding=replace(setup.gridding, key=stored))
            shear_key = job["maps"][setup.case.is_mock]
            by_patch.setdefault(setup.patch.index, []).append((setup, shear_key))
    if rekeyed:
        _check_same_galaxies(session, rekeyed)
    return list(by_patch.values())


def _layer(session: Session, source: FlatMap | HealpixMap, has_scale: bool) -> Layer:
    session.warn(*source.warnings)
    if isinstance(source, HealpixMap):
        parts = read_parts(session, {url: fingerprint(url) for url in source.urls}, [source], None)
        return streamed_layer(source, parts, InputSettings())[0]
    if has_scale and source.pixel_arcmin is None:
        raise InputError(f"{redact(source.url)} does not give its pixel size. Add --pixel-arcmin")
    return flat_layer(session.products, source, None)[0]


def _realisations(
    session: Session, planned: MockSet, bins: int, has_scale: bool
) -> Iterator[tuple[Layer, ...]]:
    """Each has one map for all bins, or one for each."""

    def files(pattern: str) -> Iterator[list[Layer]]:
        for stack in maps_in(pattern, planned.pixel_arcmin):
            yield [_layer(session, each, has_scale) for each in stack]

    for pattern in planned.maps:
        if "{bin}" not in pattern:
            for stack in files(pattern):
                yield from [tuple(stack)] if len(stack) == bins > 1 else zip(stack)
            continue
        by_bin = [
            [*itertools.chain(*files(pattern.replace("{bin}", f"{n + 1}")))] for n in range(bins)
        ]
        if len({len(maps) for maps in by_bin}) != 1:
            counts = (
                f"{[len(maps) for maps in by_bin]} maps for the run's bins" if bins else "{bin}"
            )
            raise InputError(
                f"{redact(pattern)} has {counts}. Give as many for each, if it has bins"
            )
        yield from zip(*by_bin, strict=True)


def _skies(session: Session, planned: MockSet, setups: list[Setup]) -> list[Sky]:
    bins = len({setup.case for setup in setups if len(setup.case.bins) == 1})
    has_scale = setups[0].patch.grid.pixel_arcmin is not None
    given = list(itertools.islice(_realisations(session, planned, bins, has_scale), planned.count))
    if len({len(maps) for maps in given}) > 1:
        raise InputError("some files have a map for each bin, and some do not. Give all alike")
    source = f"{len(given):,} given map{'s' * (len(given) > 1)}" if given else "the simulator"
    each = " for each bin" * bool(given and len(given[0]) > 1)
    session.note(f"{planned.count:,} mocks, `{planned.name}`, from {source}{each}.")
    if tables.read_table(session.folder, "mock_tests", {"set": planned.name}).num_rows:
        session.observer.say(
            f"They replace the run's set `{planned.name}`. To keep both, give another --name."
        )
    if 0 < len(given) < planned.count:
        session.observer.say(
            "Warning: the maps are used more than once, shifted or turned. Where the mocks "
            "overlap, their covariance lacks some cosmic variance."
        )
    given = given or [()]
    return [
        Sky(given[number % len(given)], number // len(given)) for number in range(planned.count)
    ]


def _write(session: Session, name: str, setup: Setup, batches: list[dict[str, np.ndarray]]) -> None:
    pieces = []
    for case in batches[0]:
        values = np.concatenate([batch[case] for batch in batches])
        keys = {"set": name, "case": case, "mock": np.arange(len(values))[:, None, None]}
        pieces.append(
            tables.broadcast("mock_statistics", mock_labels(setup) | keys | {"value": values})
        )
    new = {"mock_statistics": pa.concat_tables(pieces)}
    new |= mock_tables(open_run(session.folder.url), name, new["mock_statistics"].to_pandas())
    session.confirm_lock()
    for table, rows in new.items():
        others = tables.read_table(session.folder, table, {}).filter(pc.field("set") != name)
        tables.write_table(session.folder, table, pa.concat_tables([others, rows]))


def run_mocks(planned: MockSet, observer: Observer) -> Run:
    from massdist.views.report import report_html

    with open_session(planned.dataset.config, observer, recorded=False) as session:

        def draw_up() -> tuple[list[Setup], list[Sky]]:
            session.observer = Observer()  # the run has said all this before
            setups = set_up(session, planned.dataset, read_layers(session, planned.dataset))
            session.observer, said = observer, len(session.manifest.warnings)
            skies = _skies(session, planned, setups)
            for warning in session.manifest.warnings[said : said + 3]:
                observer.say(f"Warning: {warning}")
            return setups, skies

        setups, skies = session.stage("draw up mocks", draw_up)
        session.expect_work(largest_task(setups, masked=True))
        patches, numbered = _mapped(session, setups), list(enumerate(skies))
        starts = [
            partial(
                mock_batch,
                patches,
                tuple(numbered[at : at + BATCH]),
                planned.amplitude,
                planned.name,
            )
            for at in range(0, planned.count, BATCH)
        ]
        batches = session.stage(
            "measure mocks", lambda: session.drive(starts, ["mocks"], stop_on_failure)
        )
        session.stage("write tables", lambda: _write(session, planned.name, setups[0], batches))
        run = open_run(session.folder.url)
        save_report(run, report_html(run))
        observer.finished(run, "mock_tests", None)
        return run
