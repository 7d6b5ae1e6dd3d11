"""FITS headers and images.

Astropy parses the cards, but the data are read by offset: it would load a whole table to give
a few rows of a compressed or remote file, and it gives up on an HDU over one malformed card.
"""

import math
import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from astropy.io import fits

from massdist.inputs.files import is_compressed, local_path, open_file, problem, read_exactly
from massdist.inputs.formats.base import Image

_BLOCK = 2880
_CARD = 80
_MOST_HEADER_BLOCKS = 2000
_LONG_GZIP_SEEK = 2**28
_KEY_AND_VALUE = re.compile(r"\s*([\w-]{1,8})\s*=(.*)")
_PIXEL_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}


@dataclass(frozen=True)
class Hdu:
    url: str
    number: int
    header: dict[str, Any]
    offset: int  # of the data
    start: int  # of the header

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME") or self.number or "PRIMARY")

    @property
    def is_compressed_image(self) -> bool:
        return self.header.get("ZIMAGE") is True

    @property
    def is_table(self) -> bool:
        return self.header.get("XTENSION") in ("BINTABLE", "TABLE") and not self.is_compressed_image

    @property
    def shape(self) -> tuple[int, ...]:
        return _axes(self.header, "ZNAXIS" if self.is_compressed_image else "NAXIS")


def scan(url: str) -> list[Hdu]:
    """The headers of a FITS file."""
    compressed = is_compressed(url)
    hdus: list[Hdu] = []
    with open_file(url) as file:
        start = 0
        while header := _read_header(file):
            hdu = Hdu(url, len(hdus), header, start=start, offset=(start := file.tell()))
            hdus.append(hdu)
            if hdu.is_table or hdu.is_compressed_image:
                _count(header, "TFIELDS")  # Refuses a malformed one.
            if not (size := _data_bytes(header)):
                continue
            if compressed and size > _LONG_GZIP_SEEK and hdu.is_table:
                break  # Looking for more would mean inflating the whole catalogue.
            file.seek(hdu.offset + size - 1)
            if not file.read(1):
                raise problem(url, f"ends before the data of HDU {hdu.name} do. Copy it again.")
            file.read(-size % _BLOCK)
            start = file.tell()
    return hdus


def _read_header(file: IO[bytes]) -> dict[str, Any]:
    header: dict[str, Any] = {}
    for count in range(_MOST_HEADER_BLOCKS):
        block = file.read(_BLOCK).decode("ascii", "replace").replace("\ufffd", "?")
        if count == 0 and not block.startswith(("SIMPLE", "XTENSION")):
            return header
        for start in range(0, len(block), _CARD):
            card = block[start : start + _CARD]
            if card[:8].strip(" \0") == "END":
                return header
            # A new header starts a block. CosmoSIS's files repeat the card within one.
            if card.startswith("XTENSION=") and count and not start:
                raise ValueError("a FITS header runs into the next")
            if parts := _KEY_AND_VALUE.match(card):
                header.setdefault(parts[1].upper(), _value(parts[2]))
    raise ValueError("a FITS header has no END card")


def _value(text: str) -> Any:
    """A card's value. A malformed one stays text, so that it fails only where it is needed."""
    with warnings.catch_warnings(action="ignore"), suppress(fits.VerifyError, ValueError):
        value = fits.Card.fromstring(f"KEY     = {text.strip()}"[:_CARD]).value
        return value if isinstance(value, str | int | float) else ""
    return text.split("/")[0].strip(" '\"")


def _axes(header: dict[str, Any], key: str) -> tuple[int, ...]:
    return tuple(_count(header, f"{key}{axis}") for axis in range(_count(header, key), 0, -1))


def _count(header: dict[str, Any], key: str, default: int | None = None) -> int:
    value = header.get(key, default)
    # Astropy loops over these counts, so a wild one would hang it.
    most = 999 if key in ("NAXIS", "ZNAXIS", "TFIELDS") else math.inf
    if not isinstance(value, int) or not 0 <= value <= most:
        raise ValueError(f"the FITS card {key} is missing or malformed")
    return value


def _data_bytes(header: dict[str, Any]) -> int:
    axes = _axes(header, "NAXIS")
    if header.get("BITPIX") not in _PIXEL_TYPES:
        raise ValueError("the FITS card BITPIX is missing or malformed")
    values = math.prod(axes) + _count(header, "PCOUNT", 0) if axes else 0
    return values * abs(int(header["BITPIX"])) // 8


def verify_checksum(hdu: Hdu) -> None:
    """Of the data alone where possible, as people edit headers and leave the sums stale."""
    stated = str(hdu.header.get("DATASUM", "")).strip()
    if not stated.isdecimal() and not str(hdu.header.get("CHECKSUM", "")).strip("0 "):
        return
    first, expected = (hdu.offset, int(stated)) if stated.isdecimal() else (hdu.start, 0)
    size, total = _data_bytes(hdu.header), 0
    left = hdu.offset - first + size + -size % _BLOCK
    with open_file(hdu.url) as file:
        file.seek(first)
        while data := file.read(min(left, 2**24)):
            total += int(np.frombuffer(data + bytes(-len(data) % 4), ">u4").sum(dtype=np.uint64))
            left -= len(data)
    if (total - expected) % (2**32 - 1):  # a ones' complement sum
        raise problem(
            hdu.url,
            f"HDU {hdu.name} fails its checksum, so its data have changed since it was written. "
            "Copy it again; or, if the change was meant, remove its DATASUM and CHECKSUM cards.",
        )


def physical(stored: np.ndarray, scale: Any, zero: Any, null: Any) -> np.ndarray:
    """Stored numbers with their FITS scaling applied, and NaN for the null integer."""
    has_null = null is not None and stored.dtype.kind in "iu"
    if scale == 1 and zero == 0 and not has_null:
        return stored
    # Hundredths are divided, as 70 × 0.01 is not quite 0.7, and would fall beside an edge there.
    steps = 1 / float(scale) if scale else 0.5
    values = stored.astype(np.float64)
    values = (values / steps if steps.is_integer() else values * float(scale)) + float(zero)
    if has_null:
        values[stored == int(null)] = np.nan
    return values


def fits_images(hdus: list[Hdu]) -> list[Image]:
    planes = [hdu for hdu in hdus if not hdu.is_table and len(hdu.shape) > 1 and all(hdu.shape)]
    names = [hdu.name for hdu in planes]
    return [
        Image(
            hdu.url,
            hdu.name if names.count(hdu.name) == 1 else str(hdu.number),
            hdu.shape,
            partial(_load, hdu),
            hdu.header,
        )
        for hdu in planes
    ]


def _load(hdu: Hdu, index: int | None) -> np.ndarray:
    verify_checksum(hdu)
    if index is None:
        return read_slab(hdu, 0, hdu.shape[0])
    return read_slab(hdu, index, index + 1)[0]


@contextmanager
def opened_image(hdu: Hdu) -> Iterator[Callable[[int, int], np.ndarray]]:
    """What reads an image's values from a start to a stop along its first axis."""
    with open_file(hdu.url, random_access=hdu.is_compressed_image) as file:
        if not hdu.is_compressed_image:
            yield partial(_plain_slab, hdu, file)
            return
        # Unless the file is mapped, astropy reads all the compressed tiles to expand one.
        path = local_path(hdu.url)
        with warnings.catch_warnings(action="ignore"):
            opened = fits.open(path or file, memmap=None if path else False)
            section = opened[hdu.number].section
        with opened:
            yield lambda start, stop: np.asarray(section[start:stop])


def _plain_slab(hdu: Hdu, file: IO[bytes], start: int, stop: int) -> np.ndarray:
    header = hdu.header
    dtype = np.dtype(_PIXEL_TYPES[header["BITPIX"]])
    stride = math.prod(hdu.shape[1:]) * dtype.itemsize
    file.seek(hdu.offset + start * stride)
    stored = np.frombuffer(read_exactly(file, (stop - start) * stride), dtype)
    values = physical(stored, header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK"))
    return values.reshape(-1, *hdu.shape[1:])


def read_slab(hdu: Hdu, start: int, stop: int) -> np.ndarray:
    with opened_image(hdu) as slab:
        return slab(start, stop)
