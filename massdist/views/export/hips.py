"""Maps as HiPS 1.0 trees of FITS and PNG tiles, each with a MOC, for Aladin and its kin."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
from astropy.io import fits
from PIL import Image

from massdist import __version__
from massdist.sky import healpix
from massdist.sky.healpix import Ints
from massdist.sky.outlines import cell_orders
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.atlas import Atlas
from massdist.views.export.headers import printable
from massdist.views.export.ledger import File, file_name
from massdist.views.pixels import grid_of
from massdist.views.sections import run_name

LAYERS = ("snr", "kappa_b_smooth")  # besides the best map
ALLSKY_ORDER, ALLSKY_ACROSS, ALLSKY_WIDTH = 3, 27, 64
WIDTH_ORDERS = (3, 9)  # of a tile: from 8 to 512 pixels


def merged_cells(uniq: Ints) -> Ints:
    """A MOC's cells, numbered 4·4^order + index, with each four siblings made their parent."""
    uniq = np.unique(uniq)
    while True:
        parents, counts = np.unique(uniq[uniq >= 16] >> 2, return_counts=True)
        if not (whole := parents[counts == 4]).size:
            return uniq
        uniq = np.union1d(uniq[~np.isin(uniq >> 2, whole)], whole)


def _sky_share(uniq: Ints) -> float:
    return float((0.25 ** cell_orders(uniq)).sum() / 12)


def _footprint(atlas: Atlas, order: int) -> Ints:
    """The cells that hold the centre of an observed pixel."""
    parts = []
    for patch in atlas.done.index.tolist():
        maps = patch_maps(atlas.run, patch, atlas.case, ["observed", "owned"])
        vectors = grid_of(maps).vectors(*np.nonzero(maps["observed"] & maps["owned"]))
        parts.append(merged_cells(healpix.pixel_of(1 << order, vectors) + (4 << 2 * order)))
    return merged_cells(np.concatenate(parts))


def _tiles_over(uniq: Ints, order: int) -> list[int]:
    found = []
    for own in np.unique(orders := cell_orders(uniq)).tolist():
        cells, finer = uniq[orders == own] - (4 << 2 * own), 2 * (order - own)
        found.append(
            cells >> -finer if finer <= 0 else (cells[:, None] << finer) + np.arange(1 << finer)
        )
    return np.unique(np.concatenate([cells.ravel() for cells in found])).tolist()


@cache
def _layout(width_order: int) -> Ints:
    """Each pixel's NESTED offset in a FITS tile. Columns count north-west, and rows south-west."""
    steps = np.arange(1 << width_order)
    spread = np.sum([(steps >> bit & 1) << 2 * bit for bit in range(width_order)], axis=0)
    return spread[::-1, None] + 2 * spread


@dataclass(frozen=True, eq=False)
class _Tree:
    atlas: Atlas
    layer: str
    order: int
    width_order: int
    cells: Ints
    limits: tuple[float, float]

    def tile(self, order: int, index: int, width_order: int) -> np.ndarray:
        nside, offsets = 1 << order + width_order, _layout(width_order)
        vectors = healpix.centres(nside, (index << 2 * width_order) + offsets.ravel())
        return self.atlas.sample(self.layer, vectors, healpix.pixel_arcmin(nside))[0].reshape(
            offsets.shape
        )

    def allsky(self) -> np.ndarray:
        """Every tile of its order, small, in reading order."""
        width_order = min(self.width_order, ALLSKY_WIDTH.bit_length() - 1)
        width, down = 1 << width_order, math.ceil(12 * 4**ALLSKY_ORDER / ALLSKY_ACROSS)
        sheet = np.full((down, width, ALLSKY_ACROSS, width), np.nan, "f4")
        for index in _tiles_over(self.cells, ALLSKY_ORDER):
            row, col = divmod(index, ALLSKY_ACROSS)
            sheet[-1 - row, :, col] = self.tile(ALLSKY_ORDER, index, width_order)
        return sheet.reshape(down * width, -1)

    def write_image(self, draw: Callable[[], np.ndarray], path: Path) -> None:
        values, (low, high) = draw(), self.limits
        if path.suffix == ".fits":
            fits.writeto(path, values)
            return
        grey = np.nan_to_num(255 * np.clip((values - low) / (high - low), 0, 1)).round()
        # A picture's rows run downwards.
        Image.fromarray(np.dstack([grey, 255 * np.isfinite(values)]).astype("u1")[::-1]).save(path)

    def write_moc(self, path: Path) -> None:
        table = fits.BinTableHDU.from_columns([fits.Column("UNIQ", "K", array=self.cells)])
        table.header.update(
            PIXTYPE="HEALPIX",
            ORDERING="NUNIQ",
            COORDSYS="C",
            MOCTYPE="IMAGE",
            MOCORDER=int(cell_orders(self.cells).max()),
            MOCTOOL=f"massdist {__version__}",
        )
        table.writeto(path)

    def write_properties(self, path: Path) -> None:
        run, case = self.atlas.run, self.atlas.case
        name = re.sub(r"[^A-Za-z0-9_-]", "_", run_name(run))
        pixel = healpix.pixel_arcmin(1 << self.order + self.width_order)
        share = _sky_share(self.cells)
        start = self.atlas.done.loc[choices.showpiece(run, case)]
        caveat = " Some patches failed and are left out." * (run.state == "partial")
        values = {
            "creator_did": f"ivo://massdist/P/{name}/{case}/{self.layer}",
            "obs_title": f"{run_name(run)}: {choices.LAYERS[self.layer]} ({case})",
            "obs_description": f"Weak lensing. Each patch is measured from its own mean.{caveat}",
            "dataproduct_type": "image",
            "hips_version": "1.4",
            "hips_builder": f"massdist {__version__}",
            "hips_status": "private master unclonable",
            "hips_release_date": f"{datetime.now(UTC):%Y-%m-%dT%H:%MZ}",
            "hips_frame": "equatorial",
            "hips_order": self.order,
            "hips_order_min": 0,
            "hips_tile_width": 1 << self.width_order,
            "hips_tile_format": "fits png",
            "hips_pixel_bitpix": -32,
            "hips_pixel_cut": "{:.6g} {:.6g}".format(*self.limits),
            "hips_pixel_scale": f"{pixel / 60:.6g}",
            "hips_initial_ra": start.ra,
            "hips_initial_dec": start.dec,
            "hips_initial_fov": f"{min(1.5 * math.sqrt(share * healpix.SKY_DEG2), 180):.4g}",
            "moc_sky_fraction": f"{share:.6g}",
        }
        lines = (f"{key:20} = {printable(str(value))}\n" for key, value in values.items())
        path.write_text("".join(lines), "utf-8")

    def files(self) -> Iterator[File]:
        yield "properties", self.write_properties
        yield "Moc.fits", self.write_moc
        drawn = lru_cache(maxsize=1)(lambda draw: draw())  # for both formats
        pictures: dict[str, Callable[[], np.ndarray]] = {
            f"Norder{order}/Dir{index // 10_000 * 10_000}/Npix{index}": partial(
                self.tile, order, index, self.width_order
            )
            for order in range(self.order + 1)
            for index in _tiles_over(self.cells, order)
        }
        for name, draw in (pictures | {f"Norder{ALLSKY_ORDER}/Allsky": self.allsky}).items():
            for suffix in ("fits", "png"):
                yield f"{name}.{suffix}", partial(self.write_image, partial(drawn, draw))


def hips_files(run: Run) -> Iterator[File]:
    for case in choices.mapped_cases(run):
        if (atlas := Atlas(run, case)).done.empty or not atlas.has_sky:
            continue
        # The deepest pixels are finer than the map's, and the MOC's cells too coarse to leave gaps.
        depth = math.log2(healpix.pixel_arcmin(1) / atlas.pixel_arcmin)
        finest, cells = math.ceil(depth + 0.5), _footprint(atlas, max(math.floor(depth - 0.7), 0))
        # Tiles much larger than the data would be mostly empty.
        across = math.log2(12 * _sky_share(cells) * 4**finest) / 2
        width_order = int(np.clip(min(finest - ALLSKY_ORDER, across - 1), *WIDTH_ORDERS))
        order = max(finest - width_order, ALLSKY_ORDER)
        for layer in (choices.best_map(run, case), *LAYERS):
            tree = _Tree(
                atlas=atlas,
                layer=layer,
                order=order,
                width_order=width_order,
                cells=cells,
                limits=atlas.limits(layer),
            )
            for name, write in tree.files():
                yield f"hips/{layer}_{file_name(case)}/{name}", write
