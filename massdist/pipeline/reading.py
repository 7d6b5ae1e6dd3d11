"""The first stage: every input file becomes a stored layer, or is found to be one already."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from massdist.errors import InputError, RunError, redact
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.flat import FlatMap
from massdist.inputs.healpix import HealpixMap
from massdist.pipeline.dataset import Dataset
from massdist.pipeline.ingest import Account, Streamed, flat_layer, reading_job, streamed_layer
from massdist.pipeline.model import Layer
from massdist.pipeline.session import Session
from massdist.pipeline.workers import Failure
from massdist.store.products import Facts

PARTS_READ_HERE = 1  # so that a small file's faults show before any cluster starts


@dataclass(frozen=True)
class Layers:
    """`whole` are the keys of the data whose rows were kept, and not only their footprint."""

    data: Layer
    mask: Layer | None
    account: Account
    whole: tuple[str, ...]

    @property
    def masked(self) -> bool:
        return self.mask is not None or bool(self.account.dropped)


def stop_on_failure(_number: int, result: Any) -> None:
    if isinstance(result, Failure):
        raise (InputError if result.kind == "input" else RunError)(result.message)


def _read_parts(
    session: Session, dataset: Dataset, sources: list[Streamed], kept_parts: int | None
) -> list[Facts]:
    parts = [(source, part) for source in sources for part in range(source.parts)]
    starts = [
        partial(reading_job, source, part, n < (kept_parts or len(parts)), dataset.fingerprints)
        for n, (source, part) in enumerate(parts)
    ]
    # Which patches an unread file touches is unknown, so none could be trusted.
    read = session.drive(starts, ["reading"], stop_on_failure, here=len(parts) <= PARTS_READ_HERE)
    homes: dict[str, str] = {}
    for (source, _), facts in zip(parts, read, strict=True):
        for key in facts["keys"]:
            if homes.setdefault(key, source.url) != source.url:
                raise InputError(
                    f"{redact(homes[key])} and {redact(source.url)} hold the same galaxies, which "
                    "would count twice. Leave one of them out of input.path"
                )
    return read


def read_layers(session: Session, dataset: Dataset, kept_parts: int | None = None) -> Layers:
    """With `kept_parts`, later parts give only their footprint and totals."""
    config, first, mask = dataset.config, dataset.sources[0], None
    session.input_urls = list(dataset.fingerprints)
    session.manifest.inputs = {redact(url): mark for url, mark in dataset.fingerprints.items()}
    if isinstance(dataset.mask, FlatMap):
        mask, _ = flat_layer(session.products, dataset.mask, None)
    elif dataset.mask is not None:
        parts = _read_parts(session, dataset, [dataset.mask], None)
        mask, account = streamed_layer(dataset.mask, parts, config.input)
        session.warn(*account.warnings)
    if isinstance(first, FlatMap):
        data, account = flat_layer(session.products, first, config.patches.pixel_arcmin)
        whole = data.keys
    else:
        streamed = [source for source in dataset.sources if not isinstance(source, FlatMap)]
        parts = _read_parts(session, dataset, streamed, kept_parts)
        data, account = streamed_layer(first, parts, config.input)
        whole = tuple(key for part in parts[:kept_parts] for key in part["keys"])
    session.manifest.products += [*data.keys, *(mask.keys if mask else ())]
    session.warn(*dataset.warnings, *account.warnings)
    session.note(*_described(dataset, data, account))
    return Layers(data, mask, account, whole)


def _described(dataset: Dataset, data: Layer, account: Account) -> list[str]:
    first, files = dataset.sources[0], len(dataset.sources)
    dropped = "; ".join(f"{count:,} ({reason})" for reason, count in account.dropped.items())
    if isinstance(first, Catalogue):
        what = f"{account.rows:,} galaxies from {files:,} file{'s' * (files > 1)}"
        columns = ", ".join(f"{role} = {name}" for role, name in first.columns.items())
        notes = [f"Columns: {columns}."]
        notes += [f"Shear: {data.calibration.describe()}."] if data.calibration else []
    else:
        form = f"an nside {first.nside} HEALPix" if isinstance(first, HealpixMap) else "a flat"
        what, notes = f"{account.rows:,} pixels of {form} {data.kind} map", []
    return [f"Read {what}." + (f" Left out: {dropped}." if dropped else ""), *notes]
