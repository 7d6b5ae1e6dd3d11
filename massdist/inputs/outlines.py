"""Masks that are outlines and not maps: MOCs, and DS9 regions."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from massdist.inputs.encoding import detect_encoding
from massdist.inputs.files import open_file, problem
from massdist.inputs.formats.base import Table
from massdist.inputs.pixel_table import frame_of
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, parse_wcs
from massdist.sky.outlines import MOC_ORDER, cell_orders

LARGEST_REGION_FILE = 10_000_000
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


def is_moc(table: Table) -> bool:
    ordering = str(table.header.get("ORDERING", "")).strip().upper()
    return ordering in ("NUNIQ", "RANGE") and len(table.names) == 1


def read_moc(table: Table) -> Outlines:
    if str(table.header.get("MOCDIM", "SPACE")).upper() != "SPACE":
        raise problem(table.url, "is a MOC of time as well as space. Save its spatial part.")
    blocks = [b for part in range(table.parts) for b in table.read(table.names, part)]
    cells = np.concatenate([np.empty(0, int), *(b[table.names[0]] for b in blocks)]).astype("i8")
    if table.header["ORDERING"].strip().upper() == "RANGE":
        ranges = cells.reshape(-1, 2)
    else:
        order = cell_orders(cells)
        first = cells - 4 ** (order + 1)
        ranges = np.transpose([first, first + 1]) << 2 * (MOC_ORDER - order[:, None])
    if not ranges.size or ranges.min() < 0:
        raise problem(table.url, "is an empty or damaged MOC. Check input.mask.")
    return Outlines(table.url, "moc", {"ranges": np.sort(ranges, axis=0)}, frame_of(table))


def _text(url: str, size: int) -> str:
    with open_file(url) as file:
        data = file.read(size)
    return data.decode(detect_encoding(data), errors="replace")


def is_ds9(url: str) -> bool:
    return bool(_DS9.search(text := _text(url, 2**14))) and not text.startswith("SIMPLE")


def _corners(url: str, region: Any, centre: np.ndarray) -> np.ndarray:
    """As unit vectors, by way of a local grid in arcminutes."""
    from regions import EllipsePixelRegion, RectanglePixelRegion

    ra, dec = map(float, healpix.coordinates(centre))
    grid = SkyGrid(ra, dec, 0.0, 1.0, (1, 1))
    flat = region.to_pixel(parse_wcs(grid.wcs))
    if isinstance(flat, RectanglePixelRegion):
        return grid.vectors(*flat.corners.T[::-1])
    if not isinstance(flat, EllipsePixelRegion):
        shape = type(region).__name__.removesuffix("SkyRegion")
        raise problem(url, f"holds a {shape}. Use circles, ellipses, boxes and polygons.")
    around = np.linspace(0, 2 * np.pi, _CORNERS, endpoint=False)
    points = (flat.width * np.cos(around) + 1j * flat.height * np.sin(around)) / 2
    points *= np.exp(1j * flat.angle.to_value("rad"))
    return grid.vectors(points.imag + flat.center.y, points.real + flat.center.x)


def read_regions(url: str) -> Outlines:
    import regions

    if len(text := _text(url, LARGEST_REGION_FILE + 1)) > LARGEST_REGION_FILE:
        raise problem(url, "holds over 10 MB of regions. Turn them into a HealSparse mask.")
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
        where = (region.vertices if polygon else region.center).icrs
        points = healpix.unit_vectors(where.ra.deg, where.dec.deg).reshape(-1, 3)
        centre = points.sum(axis=0) / np.linalg.norm(points.sum(axis=0))
        if isinstance(region, regions.CircleSkyRegion):
            points, chord = np.empty((0, 3)), 2 * math.sin(region.radius.to_value("rad") / 2)
        else:
            points = points if polygon else _corners(url, region, centre)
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
