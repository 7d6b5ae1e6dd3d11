"""The first stage: every input file becomes a stored layer, or is found to be one already."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from massdist.engine.memory import READING
from massdist.engine.tasks import Request, only
from massdist.engine.workers import Failure
from massdist.errors import InputError, RunError, redact
from massdist.inference.filters.signs import Signs
from massdist.inputs.catalogues.catalogue import Catalogue, checked_role
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.maps.healpix import HealpixMap
from massdist.inputs.masks.outlines import Outlines
from massdist.inputs.masks.tiled import TiledMask
from massdist.stages.session import Session
from massdist.survey.bins import bin_notes, with_bins
from massdist.survey.dataset import Dataset
from massdist.survey.ingest import (
    Account,
    Part,
    ReadPart,
    Streamed,
    flat_layer,
    streamed_layer,
    summed,
    whole_mask_layer,
)
from massdist.survey.layers import Layer
from massdist.survey.sources import SourceRedshifts, source_note, source_redshifts

PARTS_READ_HERE = 1  # so that a small file's faults show before any cluster starts
PART_SECONDS, ROW_SECONDS = 0.03, 4e-7


@dataclass(frozen=True)
class Layers:
    """`whole` are the keys of the data whose rows were kept, and not only their footprint."""

    data: Layer
    mask: Layer | None
    account: Account
    whole: tuple[str, ...]
    checked_maps: tuple[Layer, ...] = ()
    sources: SourceRedshifts | None = None

    @property
    def masked(self) -> bool:
        return self.mask is not None or bool(self.account.dropped)


def stop_on_failure(_number: int, result: Any) -> None:
    """For `Session.drive`, where no job can be spared."""
    if isinstance(result, Failure):
        raise (InputError if result.kind == "input" else RunError)(result.message)


def read_parts(
    session: Session, fingerprints: dict[str, str], sources: list[Streamed], kept_parts: int | None
) -> list[Part]:
    parts = [(source, part) for source in sources for part in range(source.parts)]
    starts = []
    for number, (source, part) in enumerate(parts):
        marks = [fingerprints[url] for url in source.urls]
        task = ReadPart(source, part, number < (kept_parts or len(parts)), marks)
        starts.append(partial(only, Request(task, task.key(""), "reading")))
    if not (here := len(parts) <= PARTS_READ_HERE):
        rows = sum(getattr(source, "rows", None) or math.inf for source in sources)
        session.workers.expect([READING], PART_SECONDS * len(parts) + ROW_SECONDS * rows)
    # Which patches an unread file touches is unknown, so none could be trusted.
    read = session.drive(starts, ["reading"], stop_on_failure, here=here)
    homes: dict[str, str] = {}
    for (source, _), facts in zip(parts, read, strict=True):
        for key in facts.keys:
            if homes.setdefault(key, source.url) != source.url:
                raise InputError(
                    f"{redact(homes[key])} and {redact(source.url)} hold the same galaxies, which "
                    "would count twice. Leave one of them out of input.path"
                )
    return read


def _checked_layer(session: Session, dataset: Dataset, source: HealpixMap | FlatMap) -> Layer:
    if isinstance(source, FlatMap):
        return flat_layer(session.products, source, None)[0]
    parts = read_parts(session, dataset.fingerprints, [source], None)
    if not any(part.keys for part in parts):
        raise InputError(f"{redact(source.url)} has no valid pixel. Remove it from checks.maps")
    return streamed_layer(source, parts, dataset.config.input)[0]


def read_layers(session: Session, dataset: Dataset, kept_parts: int | None = None) -> Layers:
    """With `kept_parts`, later parts give only their footprint and totals."""
    config, first, mask = dataset.config, dataset.sources[0], None
    bins: list[str] = []
    totals: Mapping[str, float] = {}
    session.record.manifest.inputs = {
        redact(url): mark for url, mark in dataset.fingerprints.items()
    }
    if isinstance(dataset.mask, FlatMap | Outlines):
        mask = whole_mask_layer(session.products, dataset.mask, config.input)
    elif dataset.mask is not None:
        tiled = TiledMask(dataset.mask)
        parts = read_parts(session, dataset.fingerprints, [tiled], None)
        mask, account = streamed_layer(tiled, parts, config.input)
        session.record.warn(*account.warnings)
        mask = mask if mask.keys else None  # it flags nothing
    if isinstance(first, FlatMap):
        data, account = flat_layer(session.products, first, config.patches.pixel_arcmin)
        whole = data.keys
    else:
        streamed: list[Streamed] = [
            source for source in dataset.sources if not isinstance(source, FlatMap)
        ]
        parts = read_parts(session, dataset.fingerprints, streamed, kept_parts)
        data, account = streamed_layer(first, parts, config.input)
        totals = summed(part.totals for part in parts)
        if isinstance(first, Catalogue) and first.binning:
            data, warnings = with_bins(data, first.binning, totals, config)
            account = replace(account, warnings=(*account.warnings, *warnings))
            bins = list(bin_notes(data, totals))
        whole = tuple(key for part in parts[:kept_parts] for key in part.keys)
    checked = tuple(_checked_layer(session, dataset, source) for source in dataset.checked_maps)
    session.record.manifest.products += [
        key for each in (data, mask, *checked) if each for key in each.keys
    ]
    session.record.warn(*dataset.warnings, *account.warnings)
    session.record.note(*_described(dataset, data, account), *bins)
    sources = source_redshifts(dataset.redshifts, totals, config)
    if sources and (config.clusters.enabled or dataset.redshifts):
        session.record.note(source_note(sources, totals, config))
    return Layers(data, mask, account, whole, checked, sources)


def applied_signs(dataset: Dataset, data: Layer) -> Signs:
    if isinstance(source := dataset.sources[0], HealpixMap):
        return source.cleaning.signs
    return data.calibration.signs if data.calibration else dataset.config.input.signs or (1, 1)


def _described(dataset: Dataset, data: Layer, account: Account) -> list[str]:
    first, files = dataset.sources[0], len({source.url for source in dataset.sources})
    dropped = "; ".join(f"{count:,} ({reason})" for reason, count in account.dropped.items())
    if isinstance(first, Catalogue):
        what = f"{account.rows:,} galaxies from {files:,} file{'s' * (files > 1)}"
        checked = set(map(checked_role, range(len(dataset.config.checks.columns))))
        columns = ", ".join(
            f"{role} = {n}" for role, n in first.columns.items() if role not in checked
        )
        notes = [f"Columns: {columns}.", *account.notes]
        notes += [f"Shear: {data.calibration.describe()}."] if data.calibration else []
    else:
        form = f"an nside {first.nside} HEALPix" if isinstance(first, HealpixMap) else "a flat"
        what, notes = f"{account.rows:,} pixels of {form} {data.kind} map", []
        notes += [f"It is in {data.frame} coordinates; positions are given in RA and Dec."] * bool(
            data.frame
        )
    return [f"Read {what}." + (f" Left out: {dropped}." if dropped else ""), *notes]
