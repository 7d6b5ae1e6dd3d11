"""HEALPix maps and masks, streamed as NESTED pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import numpy as np

from massdist.errors import redact
from massdist.inputs.chunk import Chunk
from massdist.inputs.contents import choose_table, contents
from massdist.inputs.files import problem, remark
from massdist.inputs.formats.base import FileTable
from massdist.inputs.maps.cleaning import Cleaning, clean_layers
from massdist.inputs.maps.layers import (
    STOKES_Q,
    choose_layers,
    convergence_extras,
    convergence_warnings,
    mask_cleaning,
    missing_component,
    only_layer,
    shear_cleaning,
    shear_extras,
    unused_mask_warnings,
)
from massdist.inputs.maps.pixel_table import PixelTable, is_healpix, pixel_table
from massdist.inputs.names import simplify
from massdist.inputs.settings import InputSettings

_POLARISATION_SIGNS = {"COSMO": (-1, 1), "IAU": (-1, -1)}


@dataclass(frozen=True)
class _File:
    pixels: PixelTable
    columns: dict[str, str]  # by role

    def read(self, part: int) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        for pixels, values in self.pixels.read(list(self.columns.values()), part):
            yield pixels, {role: values[name] for role, name in self.columns.items()}


@dataclass(frozen=True)
class HealpixMap:
    """A map in one file or several. Its value is all that decides which values are read."""

    kind: Literal["convergence", "shear", "mask"]
    files: tuple[_File, ...]
    cleaning: Cleaning
    warnings: tuple[str, ...] = field(default=(), repr=False, compare=False)

    @property
    def url(self) -> str:
        return self.urls[0]

    @property
    def urls(self) -> tuple[str, ...]:
        return tuple(file.pixels.table.url for file in self.files)

    @property
    def nside(self) -> int:
        return self.files[0].pixels.nside

    @property
    def frame(self) -> str | None:
        return self.files[0].pixels.frame

    @property
    def parts(self) -> int:
        return self.files[0].pixels.table.parts if self._in_step() else 1

    def read(self, part: int) -> Iterator[Chunk]:
        """Stream the valid pixels of one of the `parts`, in no particular order."""
        if not 0 <= part < self.parts:
            raise IndexError(f"part {part} of {self.parts}")
        for pixels, stored in self._zipped(part) if self._in_step() else self._joined():
            clean, sieve, warnings = clean_layers(self.url, stored, self.cleaning)
            columns = sieve.apply({"pixel": pixels} | clean)
            columns["pixel"] = self.files[0].pixels.to_nested(columns["pixel"])
            yield Chunk(columns, sieve.dropped, {"rows": float(len(columns["pixel"]))}, warnings)

    def _in_step(self) -> bool:
        return all(file.pixels.runs_in_step_with(self.files[0].pixels) for file in self.files[1:])

    def _zipped(self, part: int) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        for blocks in zip(*(file.read(part) for file in self.files), strict=True):
            yield blocks[0][0], {role: v for _, values in blocks for role, v in values.items()}

    def _joined(self) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
        """Match pixels by number, which needs all files but the first in memory."""
        first, lookups = self.files[0], [_sorted_by_pixel(file) for file in self.files[1:]]
        for part in range(first.pixels.table.parts):
            for pixels, stored in first.read(part):
                nested = first.pixels.to_nested(pixels)
                for known, columns in lookups:
                    rows = np.searchsorted(known, nested)
                    found = known[rows] == nested
                    stored |= {r: np.where(found, v[rows], np.nan) for r, v in columns.items()}
                yield pixels, stored


def _sorted_by_pixel(file: _File) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """A whole file, ending in a row beyond every pixel so that each search lands on a row."""
    blocks = [block for part in range(file.pixels.table.parts) for block in file.read(part)]
    nested = [file.pixels.to_nested(pixels) for pixels, _ in blocks]
    pixels = np.concatenate([*nested, [np.iinfo(np.int64).max]])
    order = np.argsort(pixels)
    return pixels[order], {
        role: np.concatenate([*(values[role] for _, values in blocks), [np.nan]])[order]
        for role in file.columns
    }


def describe_healpix_map(table: FileTable, settings: InputSettings) -> HealpixMap:
    url = table.url
    main = pixel_table(table, settings)

    @cache
    def pixels_in(file: str) -> PixelTable:
        if file == url:
            return main
        found = contents(file, settings)
        other = choose_table(found, settings, None) if found.tables else None
        if other is None or not is_healpix(other):
            raise problem(file, f"holds no HEALPix map to go with {redact(url)}.")
        pixels = pixel_table(other, settings)
        if pixels.nside != main.nside:
            raise problem(
                file,
                f"has NSIDE {pixels.nside}, but {redact(url)} has {main.nside}. Resample one.",
            )
        if pixels.frame != main.frame:
            raise problem(file, f"is in other coordinates than {redact(url)}. Rotate one.")
        return pixels

    def names_in(file: str) -> list[str]:
        return pixels_in(file).names

    layers = choose_layers(url, settings, names_in)
    warnings = unused_mask_warnings(url, main.names, settings)
    if "shear" in layers:
        raise missing_component(url)
    if "e1" not in layers:
        layers = {"kappa": layers.popitem()[1]} | convergence_extras(url, main.names, settings)
        lone = _File(main, {role: name for role, (_, name) in layers.items()})
        warnings += convergence_warnings(url, settings)
        return HealpixMap("convergence", (lone,), Cleaning(), (*warnings,))
    layers |= shear_extras(url, settings, names_in)
    files = tuple(
        _File(pixels_in(file), {role: name for role, (at, name) in layers.items() if at == file})
        for file in dict.fromkeys(at for at, _ in layers.values())
    )
    signs = settings.signs or _signs(files, layers["e1"][1], warnings)
    return HealpixMap(
        "shear", files, shear_cleaning(settings, layers.get("noise"), signs), (*warnings,)
    )


def _signs(files: tuple[_File, ...], e1_name: str, warnings: list[str]) -> tuple[int, int]:
    """The signs of the files' own convention. A guess is added to `warnings`."""
    url = files[0].pixels.table.url
    headers = [file.pixels.table.header for file in files if file.columns.keys() & {"e1", "e2"}]
    stated = {str(header.get("POLCCONV", "")).strip().upper() for header in headers} - {""}
    if len(stated) > 1 or stated - _POLARISATION_SIGNS.keys():
        raise problem(
            url,
            f"its POLCCONV is {' and '.join(sorted(stated))}, rather than COSMO or IAU.\n"
            'Give the convention with --set "input.signs=[-1,1]" (COSMO) or [-1,-1] (IAU)',
        )
    if stated:
        return _POLARISATION_SIGNS[stated.pop()]
    if simplify(e1_name) in STOKES_Q:
        text = "states no POLCCONV, so Q and U are read as COSMO. For IAU, set input.signs=[-1,-1]"
        warnings.append(remark(url, text))
        return _POLARISATION_SIGNS["COSMO"]
    text = (
        "states no POLCCONV, so its signs are taken as [1, 1]. For healpy's, set input.signs=[-1,1]"
    )
    warnings.append(remark(url, text))
    return (1, 1)


def describe_healpix_mask(table: FileTable, settings: InputSettings) -> HealpixMap:
    pixels = pixel_table(table, settings)
    name = only_layer(table.url, pixels.names, "mask", settings)
    cleaning = mask_cleaning(settings)
    return HealpixMap("mask", (_File(pixels, {"mask": name}),), cleaning)
