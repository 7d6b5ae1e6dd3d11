"""The task that draws regions about peaks, from the summits that the chains stored."""

from dataclasses import dataclass

import numpy as np

from massdist.analyses.field.chains import Chains, anchors_of, land_of
from massdist.analyses.maps.restoring import load_shear
from massdist.engine.tasks import Array, Outcome
from massdist.inference.posterior.field_regions import region_of
from massdist.kernels.peaks import climb
from massdist.store.map_schema import numbered
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.patches import Point


@dataclass(frozen=True)
class FieldRegion:
    """As `FieldLocation`. `significance` is the S/N of the maximum that it belongs to."""

    position: Point
    significance: float
    probability: float
    split: bool
    offset_p: float
    contours: list[Array]  # by confidence


@dataclass(frozen=True)
class FieldRegions:
    regions: list[FieldRegion]


@dataclass(frozen=True)
class DrawRegions(CompiledTask[FieldRegions]):
    """For each point, the region of the S/N map's maximum that lies uphill from it."""

    kind, version = "fieldregions", 3

    chains: Chains
    target: int
    points: tuple[Point, ...]
    smoothing: float
    confidences: tuple[float, ...]

    def run(self, products: Products) -> Outcome[FieldRegions]:
        data = load_shear(products, self.chains.group.targets[self.target].data)
        maps, regions = data.smoothed(self.smoothing), []
        tops = np.concatenate(self.chains.by_draw(products, numbered("summits", self.target)))
        anchors, land = anchors_of(maps), land_of(maps)
        for point in self.points:
            reached = climb(land, round(point[0]), round(point[1]))
            place = np.hypot(*(anchors - reached).T).argmin()
            anchor = tuple(anchors[place])
            found = [
                region_of(
                    summits=tops[:, place],
                    start=anchor,
                    smoothing=self.smoothing,
                    noise=maps.noise[anchor],
                    confidence=level,
                    asked=point,
                )
                for level in self.confidences
            ]
            regions.append(
                FieldRegion(
                    position=found[0].position,
                    significance=maps.snr[anchor],
                    probability=found[0].probability,
                    split=found[0].split,
                    offset_p=found[0].offset_p,
                    contours=[each.contour for each in found],
                )
            )
        return Outcome(FieldRegions(regions))
