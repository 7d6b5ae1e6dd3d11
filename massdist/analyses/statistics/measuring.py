"""One way from a patch's shear to its vector of statistics, for the data and the mocks alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from massdist.analyses.counting import blocks_of
from massdist.analyses.detections.seams import Sightings, match_radius, settle
from massdist.engine.tasks import Array
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.bands import Band, bands_of
from massdist.inference.filters.kinds import Filter
from massdist.inference.filters.measures import Measures
from massdist.inference.filters.smoothed_maps import detect
from massdist.inference.peaks import countable_pixels
from massdist.settings.sections import Config
from massdist.sky import healpix
from massdist.store.maps import load_maps
from massdist.store.products import Products
from massdist.survey.patches import Patch, owned_by

EXTREMES = {"peaks": 1, "minima": -1}


@dataclass(frozen=True)
class VectorPlan:
    """What goes into the vector of statistics."""

    filters: tuple[str, ...]
    measures: Measures
    alone: bool  # whether a patch has no margin

    @classmethod
    def of(cls, config: Config, patch: Patch) -> "VectorPlan":
        asked, alone = config.statistics, not patch.nside or config.patches.layout == "inscribed"
        return cls(asked.filters, Measures(asked.measures, asked.edges), alone)

    @property
    def band_names(self) -> list[str]:
        return [name for text in self.filters for name in Filter.named(text).bands]

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """Columns for arrays whose last axes are the band and the entry."""
        return {"filter": np.array(self.band_names)[:, None], **self.measures.labels}

    def bands(self, patch: Patch) -> list[Band]:
        pixel, shape = patch.grid.pixel_arcmin or 1.0, patch.grid.shape
        return [
            b
            for text in self.filters
            for b in bands_of(Filter.named(text), pixel, shape, alone=self.alone)
        ]


@dataclass(frozen=True)
class Measured:
    """One map's vector, without the peaks and minima on the border, which are its `sightings`."""

    values: Array  # by block and entry
    sightings: Sightings  # peaks are map 0, and minima, negated, are map 1
    length: float


class CountingRegion:
    """Where a patch counts. A field with no neighbours is cut into blocks, if `blocked`."""

    def __init__(self, products: Products, key: str, patch: Patch, *, blocked: bool) -> None:
        maps, self._patch = load_maps(products, key, ["observed", "owned"]), patch
        self.footprint, self._owned = maps["observed"], maps["owned"]
        self._anywhere = countable_pixels(self.footprint)
        self._countable = self._anywhere & self._owned
        self._whole = self._countable.astype(np.int8) - 1
        self.regions = blocks_of(self._countable) if blocked and not patch.nside else self._whole
        self._borders: dict[float, Flags] = {}

    @cached_property
    def side(self) -> float:
        """Of a pixel, in degrees; 1 with no scale."""
        return float(
            np.nan_to_num(np.sqrt(self._patch.grid.areas()[self._countable].mean()), nan=1)
        )

    def _border(self, length: float) -> Flags:
        if length not in self._borders:
            size = 2 * int(match_radius(length) + 1.5) + 1
            from scipy.ndimage import maximum_filter, minimum_filter

            self._borders[length] = maximum_filter(self._owned, size) != minimum_filter(
                self._owned, size
            )
        return self._borders[length]

    def roughly(self, snr: np.ndarray, measures: Measures) -> Floats:
        """With each extreme given to the patch that owns its pixel, which is right on average."""
        return measures.of(snr, self._whole, self._countable, self.side)[0]

    def measure(self, snr: np.ndarray, band: Band, measures: Measures) -> Measured:
        patch = self._patch
        parts: list[tuple[np.ndarray, ...]] = [(np.empty(0),) * 5]
        border = self._border(band.length) if patch.nside else ~self._owned
        for number, (name, sign) in enumerate(EXTREMES.items()):
            if patch.nside and name in measures.names:
                points, heights = detect(sign * snr.astype(float), border & self._anywhere, -np.inf)
                vectors = patch.grid.vectors(*points.T)
                owned = owned_by(patch, vectors) if heights.size else heights
                parts.append(
                    (np.full(heights.size, number), heights, owned, *healpix.coordinates(vectors))
                )
        sightings = Sightings(*map(np.concatenate, zip(*parts, strict=True)))
        return Measured(measures.of(snr, self.regions, ~border, self.side), sightings, band.length)


def with_seams(patches: Sequence[Patch], found: Sequence[Measured], measures: Measures) -> Floats:
    """One map's whole vector in each patch."""
    values = np.array([each.values.sum(axis=0) for each in found])
    chosen = settle(patches, [each.sightings for each in found], found[0].length)
    for own, each, kept in zip(values, found, chosen, strict=True):
        for number, (name, sign) in enumerate(EXTREMES.items()):
            heights = each.sightings.snr[kept & (each.sightings.map == number)]
            own += measures.of_extremes(name, sign * heights)
    return values


def by_patch_and_band(
    patches: Sequence[Patch], found: Sequence[Sequence[Measured]], measures: Measures
) -> Floats:
    """(patches, bands, entries), with the seams settled. `found` has each patch's bands."""
    bands = zip(*found, strict=True)
    return np.stack([with_seams(patches, band, measures) for band in bands], axis=1)
