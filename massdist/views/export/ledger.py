"""Writing exports without ever replacing somebody else's file.

A ledger in the folder lists the checksum of each file written there. A file may be replaced only
while it matches, so one that has been edited since is safe too.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

from massdist.errors import InputError

LEDGER = ".massdist-export"
_HEADING = "# The files that `massdist export` wrote here, and so may replace.\n"

File = tuple[str, Callable[[Path], None]]  # its name in the folder, and what writes it


def file_name(text: str) -> str:
    return re.sub(r"[^\w.+-]", "_", text)


def _entry(path: Path, name: str) -> str:
    with path.open("rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()}  {name}\n"


def _refuse_strangers(folder: Path, names: Sequence[str]) -> None:
    ledger, known = folder / LEDGER, []
    if ledger.is_file() and not ledger.is_symlink():
        known = ledger.read_text("utf-8", errors="replace").splitlines(keepends=True)
    strangers = [LEDGER] if os.path.lexists(ledger) and known[:1] != [_HEADING] else []
    entries = set(known)
    for name in names:
        path = folder / name
        ours = path.is_file() and not path.is_symlink() and _entry(path, name) in entries
        if os.path.lexists(path) and not ours:
            strangers.append(name)
    if strangers:
        more = f" (and {len(strangers) - 1} more)" if len(strangers) > 1 else ""
        raise InputError(
            f"{folder / strangers[0]}{more} exists, and is not as massdist wrote it. "
            "Move it away, or export to another folder"
        )


def write_all(folder: Path, files: Sequence[File]) -> list[Path]:
    """Nothing is written if any file is in the way, and no file is ever left half-written."""
    try:
        _refuse_strangers(folder, [name for name, _ in files])
        folder.mkdir(parents=True, exist_ok=True)
        with (
            (folder / LEDGER).open("a", encoding="utf-8", buffering=1) as ledger,
            tempfile.TemporaryDirectory(prefix=f"{LEDGER}-", dir=folder) as scratch,
        ):
            ledger.write("" if ledger.tell() else _HEADING)
            for name, write in files:
                draft = Path(scratch, Path(name).name)
                write(draft)
                ledger.write(_entry(draft, name))
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                draft.replace(folder / name)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write here ({error.strerror or error}). Export to another folder"
        ) from error
    return [folder / name for name, _ in files]
