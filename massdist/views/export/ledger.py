"""Writing exports without ever replacing or removing somebody else's file.

A ledger in the folder lists the checksum of each file written there, and the results that it
came from. A file may be replaced only while it matches, so one that has been edited is safe too.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from massdist.errors import InputError

LEDGER = ".massdist-export"
MOST_NAMED = 12
_HEADING = "# The files that `massdist export` wrote here, and so may replace.\n"
_FROM = "# from "

File = tuple[str, Callable[[Path], None]]  # its name in the folder, and what writes it


@dataclass(frozen=True)
class _Entry:
    name: str
    checksum: str
    results: str  # their digest


@dataclass(frozen=True)
class Leftovers:
    """The files of earlier exports that a new one did not replace."""

    removed: list[str]
    kept: list[str]

    def notes(self) -> Iterator[str]:
        if self.removed:
            yield f"Removed from an earlier export, as the run lacks them: {_listed(self.removed)}."
        if self.kept:
            yield (
                f"Left from an earlier export, and perhaps out of date: {_listed(self.kept)}. "
                "They were edited, or are in formats that were not asked for."
            )


def _listed(names: Sequence[str]) -> str:
    """Each file, or where there are many, how many are in each folder."""
    if len(names) <= MOST_NAMED:
        return ", ".join(names)
    folders: dict[str, list[str]] = {}
    for name in names:
        folders.setdefault(_top(name), []).append(name)
    return ", ".join(
        ", ".join(own) if len(own) <= MOST_NAMED else f"{len(own):,} files in {folder}/"
        for folder, own in folders.items()
    )


def _top(name: str) -> str:
    return name.partition("/")[0]


def file_name(text: str) -> str:
    return re.sub(r"[^\w.+-]", "_", text)


def _checksum(path: Path) -> str | None:
    if not path.is_file() or path.is_symlink():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _in_the_way(folder: Path, names: Sequence[str]) -> InputError:
    more = f" (and {len(names) - 1} more)" if len(names) > 1 else ""
    return InputError(
        f"{folder / names[0]}{more} exists, and is not as massdist wrote it. "
        "Move it away, or export to another folder"
    )


def _read_ledger(folder: Path) -> list[_Entry]:
    if not os.path.lexists(ledger := folder / LEDGER):
        return []
    is_plain = ledger.is_file() and not ledger.is_symlink()
    text = ledger.read_text("utf-8", errors="replace") if is_plain else ""
    if not text.startswith(_HEADING):
        raise _in_the_way(folder, [LEDGER])
    entries, results = [], ""
    for line in text.removeprefix(_HEADING).splitlines():
        checksum, _, name = line.partition("  ")
        if line.startswith(_FROM):
            results = line.removeprefix(_FROM)
        elif name:
            entries.append(_Entry(name, checksum, results))
    return entries


def _is_inside(folder: Path, name: str) -> bool:
    """A ledger is only text, and a folder in an export may have become a link to somewhere else."""
    with suppress(ValueError):
        return (folder / name).resolve() == folder.resolve() / name and not Path(name).is_absolute()
    return False


def _clear_up(
    folder: Path, earlier: Sequence[_Entry], renewed: Collection[str], results: str
) -> Leftovers:
    removed, kept = [], []
    for name, entry in sorted({entry.name: entry for entry in earlier}.items()):
        if not _is_inside(folder, name) or not (folder / name).is_file():
            continue
        if _top(name) not in renewed:
            kept += [name] * (entry.results != results)
        elif _checksum(folder / name) != entry.checksum:
            kept.append(name)
        else:
            (folder / name).unlink()
            removed.append(name)
            with suppress(OSError):  # it holds other files
                os.removedirs((folder / name).parent)
    return Leftovers(removed, kept)


def write_all(
    folder: Path, files: Sequence[File], *, renewed: Collection[str], results: str
) -> Leftovers:
    """Nothing is written if any file is in the way, and no file is ever left half-written.

    In the `renewed` subfolders, the unchanged files of earlier exports are removed afterwards.
    """
    names = dict.fromkeys(name for name, _ in files)
    try:
        earlier = _read_ledger(folder)
        ours = {(entry.name, entry.checksum) for entry in earlier}
        present = [name for name in names if os.path.lexists(folder / name)]
        if strangers := [name for name in present if (name, _checksum(folder / name)) not in ours]:
            raise _in_the_way(folder, strangers)
        folder.mkdir(parents=True, exist_ok=True)
        with (
            (folder / LEDGER).open("a", encoding="utf-8", buffering=1) as ledger,
            tempfile.TemporaryDirectory(prefix=f"{LEDGER}-", dir=folder) as scratch,
        ):
            ledger.write(f"{'' if ledger.tell() else _HEADING}{_FROM}{results}\n")
            for name, write in files:
                draft = Path(scratch, Path(name).name)
                write(draft)
                ledger.write(f"{_checksum(draft)}  {name}\n")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                draft.replace(folder / name)
        others = [entry for entry in earlier if entry.name not in names]
        return _clear_up(folder, others, renewed, results)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror or error}). Export to another folder"
        ) from error
