"""Telling that a finished run still stands, from one listing and without loading the analyses."""

import hashlib
import zlib
from collections import Counter
from dataclasses import replace
from functools import cache
from pathlib import Path

import massdist
from massdist.stages.session import Session
from massdist.store.folder import Folder
from massdist.store.keys import digest
from massdist.store.manifest import read_manifest, write_finished
from massdist.survey.dataset import Dataset

REPLACES = "This replaces the folder's tables from"
PUBLISHED = ("report.html", "peak_counts.png")


@cache
def _code() -> str:
    files = sorted(Path(massdist.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def basis_of(dataset: Dataset) -> str:
    """A hash of all that a run is made from."""
    settings = dataset.config.model_dump(exclude={"cluster"}, exclude_unset=True)
    files = dataset.sources, dataset.mask, dataset.checked_maps, dataset.fingerprints
    known = dataset.known and replace(dataset.known, names=dataset.known.names.astype(str))
    read = dataset.spectrum, dataset.redshifts, known
    return digest(_code(), settings, files, read, dataset.warnings)


def _seal_of(folder: Folder) -> str:
    """It changes if any stored file is touched, added or lost."""
    names = [*PUBLISHED, *(f"tables/{name}" for name in sorted(folder.stamps("tables")))]
    contents = folder.each(lambda name: (name, zlib.crc32(folder.read(name) or b"")), names)
    return digest(folder.digest("products"), contents)


def note_other_input(session: Session) -> None:
    """Say so if the folder's finished run was of wholly other files."""
    previous = read_manifest(session.folder, finished=True)
    if previous and previous.inputs and not previous.inputs.keys() & session.record.manifest.inputs:
        session.record.note(
            f"{REPLACES} {min(previous.inputs)}. That run's work is "
            "kept until `massdist prune`, and any exports are still its own."
        )


def seal(session: Session, basis: str) -> None:
    """Once a run has published all its patches."""
    session.record.manifest.basis, session.record.manifest.seal = basis, _seal_of(session.folder)
    write_finished(session.folder, session.record.manifest)


def keep_if_unchanged(session: Session, basis: str) -> bool:
    """Take the folder's finished run as this one, if nothing has changed since."""
    last, own = read_manifest(session.folder, finished=True), session.record.manifest
    if last is None or last.basis != basis or last.seal != _seal_of(session.folder):
        return False
    session.record.manifest = replace(
        last,
        started=own.started,
        seconds=own.seconds,
        notes=[],
        computed={},
        settings=last.settings | {"cluster": own.settings["cluster"]},
        reused=dict(sorted((Counter(last.computed) + Counter(last.reused)).items())),
    )
    session.record.note(*(note for note in last.notes if not note.startswith(REPLACES)))
    session.lock.confirm()
    write_finished(session.folder, session.record.manifest)
    return True
