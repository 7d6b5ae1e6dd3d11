"""Masks that are outlines and not maps: MOCs, and DS9 regions."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from massdist.inputs.files import open_file, problem
from massdist.inputs.formats.base import FileTable
from massdist.inputs.formats.encoding import detect_encoding
from massdist.inputs.maps.pixel_table import frame_of
from massdist.inputs.masks import moc
from massdist.sky import healpix

LARGEST_TEXT = 10_000_000
_DS9 = re.compile(
    r"Region file format|^\s*(\w+\s*;\s*)?[-+]?(circle|ellipse|box|polygon|annulus)\s*[( ]",
    re.MULTILINE,
)
_CORNERS = 64  # of an ellipse


@dataclass(frozen=True)
class Outlines:
    """`arrays` are those that `sky.outlines` tests directions against."""

    url: str
    form: Literal["moc", "regions"]
    arrays: dict[str, np.ndarray]
    frame: str | None = None
    warnings: tuple[str, ...] = ()


def read_moc(table: FileTable) -> Outlines:
    return Outlines(table.url, "moc", {"ranges": moc.runs_in_table(table)}, frame_of(table))


def _text(url: str, size: int) -> str:
    with open_file(url) as file:
        data = file.read(size)
    text = data.decode(detect_encoding(data), errors="replace").removeprefix("\ufeff")
    return text.replace("\r", "\n")


def read_text_outlines(url: str) -> Outlines | None:
    """DS9 regions, or a MOC in ASCII or JSON. None if the file is neither."""
    start = _text(url, 2**14)
    is_ds9 = _DS9.search(start) and not start.startswith("SIMPLE")
    if not is_ds9 and not moc.is_moc_text(start):
        return None
    if len(text := _text(url, LARGEST_TEXT + 1)) > LARGEST_TEXT:
        if is_ds9:
            raise problem(url, "holds over 10 MB of regions. Turn them into a HealSparse mask.")
        raise problem(url, "is a MOC of over 10 MB of text. Save it as FITS.")
    if is_ds9:
        return _read_regions(url, text)
    return Outlines(url, "moc", {"ranges": moc.runs_in_text(url, text)})


def _corners(url: str, region: Any) -> Any:
    """A box's or an ellipse's. Its angle runs from the west of its own frame, towards the north."""
    from astropy.units import rad
    from regions import EllipseSkyRegion, RectangleSkyRegion

    if isinstance(region, RectangleSkyRegion):
        unit = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    elif isinstance(region, EllipseSkyRegion):
        unit = np.exp(2j * np.pi * np.arange(_CORNERS) / _CORNERS)
    else:
        shape = type(region).__name__.removesuffix("SkyRegion")
        raise problem(url, f"holds a {shape}. Use circles, ellipses, boxes and polygons.")
    width, height, angle = (v.to_value(rad) for v in (region.width, region.height, region.angle))
    points = (width * unit.real + 1j * height * unit.imag) / 2 * np.exp(1j * angle)
    east_of_north = np.angle(points) - np.pi / 2
    return region.center.directional_offset_by(east_of_north * rad, np.abs(points) * rad)


def _vectors(where: Any) -> np.ndarray:
    equatorial = where.icrs
    return healpix.unit_vectors(equatorial.ra.deg, equatorial.dec.deg).reshape(-1, 3)


def _read_regions(url: str, text: str) -> Outlines:
    import regions

    with warnings.catch_warnings(record=True, action="always") as skipped:
        parsed = regions.Regions.parse(text, format="ds9")
    if unread := [str(each.message) for each in skipped if "skipping" in str(each.message)]:
        raise problem(url, f"a region cannot be read ({unread[0][:200]}). Mend or remove it.")
    discs, corners = [], []
    for region in parsed:
        if not isinstance(region, regions.SkyRegion):
            raise problem(url, "its regions are in an image's pixels. Save them in fk5 or icrs.")
        if isinstance(region, regions.PointSkyRegion | regions.LineSkyRegion):
            continue  # labels and rulers, which have no area
        polygon = isinstance(region, regions.PolygonSkyRegion)
        points = _vectors(region.vertices if polygon else region.center)
        centre = points.sum(axis=0) / np.linalg.norm(points.sum(axis=0))
        if isinstance(region, regions.CircleSkyRegion):
            points, chord = np.empty((0, 3)), 2 * math.sin(region.radius.to_value("rad") / 2)
        else:
            points = points if polygon else _vectors(_corners(url, region))
            chord = np.linalg.norm(points - centre, axis=1).max()
        discs.append([*centre, chord, region.meta.get("include", 1), len(points)])
        corners.append(points)
    if not discs:
        raise problem(url, "holds no region with an area. Check input.mask.")
    return Outlines(
        url,
        "regions",
        {"discs": np.array(discs, float), "corners": np.concatenate([*corners, np.zeros((1, 3))])},
    )
