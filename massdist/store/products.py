"""Products: the results of tasks, named by a hash of all that they depend on.

A product is `products/<kind>/<name>.json`, with any files in `products/<kind>/<name>.zarr/`. The
record is written last and holds a checksum of itself and of every file, so a product that is
half-written or has been altered does not exist.
"""

import json
import re
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from massdist.errors import RunError
from massdist.store.arrivals import awaited
from massdist.store.folder import PARTIAL_SUFFIX, Folder

BLOCK = 1 << 16  # bytes under one checksum, so that part of a file can be read and checked
OWN_FILE = re.compile(r"(?P<key>[a-z]+/[\w.+-]*[0-9a-f]{20})(\.json|\.(zarr|bin)/(?P<inner>.+))")
OWN_INNER_FILE = re.compile(r"([\w.]+/)?zarr\.json|[\w.]+/c(/0)+|rows|index")

Facts = dict[str, Any]
Bytes = bytes | memoryview


class DamagedProductError(RunError):
    """A stored file is not what was written. Its product has been dropped, to be made again."""


def checksums(data: Bytes) -> str:
    """Eight hexadecimal digits for each block."""
    view = memoryview(data).cast("B")
    return "".join(f"{zlib.crc32(view[at : at + BLOCK]):08x}" for at in range(0, len(view), BLOCK))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else vars(value)


def _unsealed(data: bytes | None) -> dict[str, Any] | None:
    """A record, if it is there and whole."""
    if not data:
        return None
    body = data[32:-1]
    return json.loads(body) if data[11:19] == b"%08x" % zlib.crc32(body) else None


def _home(key: str) -> str:
    return f"products/{key}.{'bin' if key.startswith('rows/') else 'zarr'}"


@dataclass(frozen=True)
class Products:
    folder: Folder

    def locate(self, key: str) -> str:
        return self.folder.locate(_home(key))

    def save(
        self,
        key: str,
        facts: Facts,
        files: Iterable[tuple[str, Bytes]] = (),
        *,
        needs: Sequence[str] = (),
        sums: dict[str, str] | None = None,
    ) -> Facts:
        """Store a product, and return `facts` as they will be read back.

        It is complete only for as long as the products that it `needs` are. `sums` are any
        `checksums` of the files that are known already.
        """
        known = sums or {}

        def write(file: tuple[str, Bytes]) -> tuple[str, str]:
            name, data = file
            self.folder.write(f"{_home(key)}/{name}", data)
            return name, known.get(name) or checksums(data)

        sums = dict(self.folder.each(write, files))
        stamps = self.folder.stamps(_home(key)) if sums else {}
        listed = {name: [stamps.get(name), sums[name]] for name in sums}
        body = json.dumps(
            {"facts": facts, "files": listed, "needs": needs}, default=_plain
        ).encode()
        seal = f'{{"crc32": "{zlib.crc32(body):08x}", "record": '.encode()
        self.folder.write(f"products/{key}.json", seal + body + b"}")
        return json.loads(body)["facts"]

    def _required(self, key: str) -> dict[str, Any]:
        stored = awaited(self.folder, f"products/{key}.json", self.folder.read)
        if (record := _unsealed(stored)) is None:
            # An absent one may be about to be written, and must not be touched then.
            raise self._dropped(key) if stored else self._damaged(key)
        return record

    def _dropped(self, key: str) -> DamagedProductError:
        """The record is emptied, since a removed one would be waited for."""
        with suppress(RunError):  # a reader may have no right to write
            self.folder.write(f"products/{key}.json", b"")
        return self._damaged(key)

    def _damaged(self, key: str) -> DamagedProductError:
        return DamagedProductError(
            f"{self.folder}: {key} is missing or damaged. Run again to make it afresh"
        )

    def finished(self, key: str) -> Facts | None:
        """The facts of a product that is whole. Files are read only if they have been touched."""
        if (record := _unsealed(self.folder.read(f"products/{key}.json"))) is None:
            return None
        stamps = self.folder.stamps(_home(key)) if record["files"] else {}
        for name, (stamp, sums) in record["files"].items():
            touched = stamps.get(name) != stamp
            if touched and checksums(self.folder.read(f"{_home(key)}/{name}") or b"") != sums:
                return None
        whole = all(self.finished(needed) is not None for needed in record["needs"])
        return record["facts"] if whole else None

    def facts(self, key: str) -> Facts:
        return self._required(key)["facts"]

    def read(self, key: str, prefixes: Iterable[str] = ("",)) -> dict[str, bytes]:
        """The product's files whose names start with any of `prefixes`, checked."""
        listed, wanted = self._required(key)["files"], tuple(prefixes)

        def checked(name: str) -> tuple[str, bytes]:
            data = awaited(self.folder, f"{_home(key)}/{name}", self.folder.read) or b""
            if checksums(data) != listed[name][1]:
                raise self._dropped(key)
            return name, data

        return dict(self.folder.each(checked, [name for name in listed if name.startswith(wanted)]))

    def read_ranges(self, key: str, name: str, ranges: Sequence[Sequence[int]]) -> list[memoryview]:
        """Runs [start, stop) of one file's bytes, in rising order, checked."""
        sums = self._required(key)["files"][name][1]
        spans: list[tuple[int, int]] = []
        homes = []
        for start, stop in ranges:
            first, last = start // BLOCK * BLOCK, -(-stop // BLOCK) * BLOCK
            if spans and first <= spans[-1][1]:
                first = spans.pop()[0]
            spans.append((first, last))
            homes.append(len(spans) - 1)
        read = partial(self.folder.read_ranges, ranges=spans)
        if (pieces := awaited(self.folder, f"{_home(key)}/{name}", read)) is None:
            raise self._dropped(key)
        for (first, last), piece in zip(spans, pieces, strict=True):
            if checksums(piece) != sums[first // BLOCK * 8 : last // BLOCK * 8]:
                raise self._dropped(key)
        return [
            memoryview(pieces[home])[start - spans[home][0] : stop - spans[home][0]]
            for home, (start, stop) in zip(homes, ranges, strict=True)
        ]

    def keys_of(self, kind: str) -> list[str]:
        """Those of all the stored products of one kind."""
        names = (f"{kind}/{name}" for name in self.folder.stamps(f"products/{kind}"))
        return sorted({match["key"] for match in map(OWN_FILE.fullmatch, names) if match})

    def size(self) -> int:
        """The bytes that all products take up."""
        return sum(int(stamp.split()[0]) for stamp in self.folder.stamps("products").values())

    def prune(self, keep: Iterable[str]) -> int:
        """Remove every other product, and what dead writers left. Returns the bytes freed."""
        kept, freed = set(keep), 0
        # Records go first, so that an interrupted prune leaves no product with missing files.
        listing = sorted(
            self.folder.stamps("products").items(), key=lambda item: item[0].count("/")
        )
        for name, stamp in listing:
            match = OWN_FILE.fullmatch(name)
            ours = match and (not match["inner"] or OWN_INNER_FILE.fullmatch(match["inner"]))
            if (match and ours and match["key"] not in kept) or name.endswith(PARTIAL_SUFFIX):
                self.folder.remove(f"products/{name}")
                freed += int(stamp.split()[0])
        return freed
