"""What a panel shows: a piece of sky with north up, the whole sky, or a patch's own pixels."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from massdist.sky import healpix
from massdist.sky.grids import FlatGrid, Grid, SkyGrid
from massdist.sky.healpix import Floats
from massdist.views.atlas import Atlas
from massdist.views.figures.window import Window
from massdist.views.pixels import placed

PIXELS = 560  # along the longer side of a view
WIDEST_CLOSE_UP = 55  # degrees from the centre; beyond that, the whole sky is drawn
WHOLE_SKY = (560, 1120)
# Maps that vary slowly from pixel to pixel. The others are shown as their pixels are.
SMOOTH = ("snr", "field_mean", "field_std", "kappa_ks_smooth", "kappa_b_smooth")


@dataclass(frozen=True)
class MapView:
    """A window on a grid, whose columns and rows are the x and y of the panel's axes."""

    grid: Grid
    window: Window
    is_whole_sky: bool = False

    @staticmethod
    def north_up(centre: Floats, height_arcmin: float, width_arcmin: float) -> "MapView":
        """With east to the left."""
        ra, dec = map(float, healpix.coordinates(centre))
        pixel = max(height_arcmin, width_arcmin) / PIXELS
        shape = max(round(height_arcmin / pixel), 2), max(round(width_arcmin / pixel), 2)
        return MapView(SkyGrid(ra, dec, 0.0, pixel, shape), Window.whole(shape))

    @staticmethod
    def whole_sky(ra: float) -> "MapView":
        """Mollweide's projection, which keeps areas."""
        (rows, cols), step = WHOLE_SKY, math.degrees(2 * math.sqrt(2)) / WHOLE_SKY[0]
        cards = {
            "CTYPE1": "'RA---MOL'",
            "CTYPE2": "'DEC--MOL'",
            "RADESYS": "'ICRS'",
            "CRVAL1": ra,
            "CRPIX1": (cols + 1) / 2,
            "CRPIX2": (rows + 1) / 2,
            "CDELT1": -step,
            "CDELT2": step,
        }
        header = "\n".join(f"{key:8}= {value}" for key, value in cards.items())
        return MapView(FlatGrid(WHOLE_SKY, 60 * step, header), Window.whole(WHOLE_SKY), True)

    @property
    def has_sky(self) -> bool:
        return self.grid.wcs is not None

    @property
    def extent(self) -> tuple[float, float, float, float]:
        return self.window.left, self.window.right, self.window.bottom, self.window.top

    def vectors(self, samples: int | None = None) -> Floats:
        """The directions of an image that fills the window, with `samples` on its longer side."""
        window, longer = self.window, max(self.window.size)
        step = longer / (samples or (longer if self.has_sky else PIXELS))
        rows, cols = (
            np.linspace(low, high, 2 * max(round((high - low) / step), 1) + 1)[1::2]
            for low, high in ((window.bottom, window.top), (window.left, window.right))
        )
        return placed(self.grid).vectors(rows[:, None], cols)

    def places(self, table: pd.DataFrame | pd.Series, prefix: str = "") -> tuple[Floats, Floats]:
        """The rows and columns at which a table's objects are drawn."""
        names = ("ra", "dec") if self.has_sky else ("row", "col")
        first, second = (np.asarray(table[prefix + name], float) for name in names)
        if not self.has_sky or not first.size:
            return first, second
        return self.grid.pixels(healpix.unit_vectors(first, second))

    def within(self, table: pd.DataFrame) -> pd.DataFrame:
        return table[self.window.holds(*self.places(table))]


def fitted(atlas: Atlas, outline: Floats | None = None) -> MapView:
    """The closest view of a case's data, or of the directions in `outline`."""
    outline = atlas.outline if outline is None else outline
    if not atlas.has_sky:
        rows, cols = np.round(placed(atlas.field).pixels(outline))
        return MapView(atlas.field, Window.around(rows, cols).roomy())
    mean = outline.mean(axis=0)
    centre = healpix.unit_vectors(*healpix.coordinates(mean))
    if healpix.separation(outline, centre).max() > WIDEST_CLOSE_UP:
        return MapView.whole_sky(180.0 if mean[0] < -0.05 else 0.0)
    for _ in range(2):  # north turns a little when the centre moves
        ra, dec = map(float, healpix.coordinates(centre))
        grid = SkyGrid(ra, dec, 0.0, 1.0, (1, 1))
        rows, cols = grid.pixels(outline)
        centre = grid.vectors((rows.min() + rows.max()) / 2, (cols.min() + cols.max()) / 2)
    pixel = atlas.pixel_arcmin if len(atlas.done) else 0
    height, width = (1.03 * np.ptp(side) + 2 * pixel for side in (rows, cols))
    return MapView.north_up(centre, *Window(0, height, 0, width).roomy().size)


def close_up(atlas: Atlas, place: Iterable[Any], pixels: float) -> MapView:
    """A square of that many of the map's pixels, about RA and Dec, or a column and a row."""
    first, second = map(float, place)
    if not atlas.has_sky:
        return MapView(atlas.field, Window.about(second, first, pixels))
    side = pixels * atlas.pixel_arcmin
    return MapView.north_up(healpix.unit_vectors(first, second), side, side)


def stitched(
    atlas: Atlas,
    layer: str,
    view: MapView,
    *,
    samples: int | None = None,
    seconds: float = math.inf,
) -> tuple[np.ndarray, int]:
    """A map over the view, with NaN where there are no data; and how many patches are unread."""
    vectors = view.vectors(samples)
    on_sky = np.isfinite(vectors[..., 0])
    values = np.full(on_sky.shape, np.nan)
    arcmin = (placed(view.grid).pixel_arcmin or 0) * view.window.size[1] / on_sky.shape[1]
    smooth = layer in SMOOTH and len(atlas.done) > 0 and arcmin < atlas.pixel_arcmin
    values[on_sky], lacking = atlas.sample(layer, vectors[on_sky], arcmin, seconds, smooth=smooth)
    return values, lacking
