"""Telling that a finished run still stands, from one listing and without loading the analyses."""

import hashlib
import zlib
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import massdist
from massdist.inputs.flat import FlatMap
from massdist.inputs.outlines import Outlines
from massdist.stages.session import Session
from massdist.store.folder import Folder
from massdist.store.manifest import read_manifest, write_finished
from massdist.store.products import array_digests
from massdist.survey.dataset import Dataset

REPLACES = "This replaces the folder's tables from"
PUBLISHED = ("report.html", "peak_counts.png")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@cache
def _code() -> str:
    files = sorted(Path(massdist.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _described(source: object) -> object:
    if not isinstance(source, FlatMap | Outlines):
        return source
    return replace(source, arrays={}), array_digests(source.arrays)


def basis_of(dataset: Dataset) -> str:
    settings = dataset.config.model_dump(exclude={"cluster"}, exclude_unset=True)
    sources = [
        _described(source) for source in (*dataset.sources, dataset.mask, *dataset.checked_maps)
    ]
    return _digest(
        _code(), settings, sources, dataset.fingerprints, dataset.spectrum, dataset.warnings
    )


def _seal_of(folder: Folder) -> str:
    """It changes if any stored file is touched, added or lost."""
    names = [*PUBLISHED, *(f"tables/{name}" for name in sorted(folder.stamps("tables")))]
    contents = [(name, zlib.crc32(folder.read(name) or b"")) for name in names]
    return _digest(folder.digest("products"), contents)


def seal(session: Session, basis: str) -> None:
    """Once a run has published all its patches."""
    session.manifest.basis, session.manifest.seal = basis, _seal_of(session.folder)
    write_finished(session.folder, session.manifest)


def keep_if_unchanged(session: Session, basis: str) -> bool:
    """Take the folder's finished run as this one, if nothing has changed since."""
    last, own = read_manifest(session.folder, finished=True), session.manifest
    if last is None or last.basis != basis or last.seal != _seal_of(session.folder):
        return False
    session.manifest = replace(
        last, started=own.started, seconds=own.seconds, notes=[], computed={},
        settings=last.settings | {"cluster": own.settings["cluster"]},
        reused=dict(sorted((Counter(last.computed) + Counter(last.reused)).items())),
    )  # fmt: skip
    session.note(*(note for note in last.notes if not note.startswith(REPLACES)))
    session.confirm_lock()
    write_finished(session.folder, session.manifest)
    return True
