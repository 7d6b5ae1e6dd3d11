"""What an analysis is told of one patch in one case, before any work is done."""

import math
from dataclasses import dataclass

from massdist.engine.tasks import Request
from massdist.inputs.catalogues.positions import Positions
from massdist.inputs.spectrum import Spectrum
from massdist.settings.sections import Config
from massdist.sky.grids import SkyGrid
from massdist.store.cases import Case
from massdist.survey.cases import CaseSeed, seed_for
from massdist.survey.galaxies import Galaxies
from massdist.survey.gridding import GridFacts, GridPatch
from massdist.survey.layers import Layer
from massdist.survey.patches import Patch, Point, padded_shape
from massdist.survey.sources import SourceRedshifts
from massdist.survey.tomography import Tomography


@dataclass(frozen=True, kw_only=True)
class Setup:
    """`smoothing` is in pixels. `positions`, by feature number, replace the highest peaks."""

    config: Config
    patch: Patch
    case: Case
    smoothing: float
    gridding: Request[GridFacts]
    spectrum: Spectrum | None = None
    positions: dict[int, Point] | None = None
    checked_maps: tuple[Layer, ...] = ()  # those of `checks.maps`
    sources: SourceRedshifts | None = None
    tomography: Tomography | None = None  # if the field posterior takes the bins together
    known: Positions | None = None  # those of `clusters.known` that the patch owns
    filled: float = 1.0  # its rows over those of the survey's fullest patch

    @property
    def seed(self) -> CaseSeed:
        return seed_for(self.config.mock.seed, self.patch.index, self.case)

    @property
    def smoothing_arcmin(self) -> float:
        return round(self.smoothing * (self.patch.grid.pixel_arcmin or 1.0), 12)

    @property
    def padding(self) -> float:
        return 0.0 if self.case.is_mock else self.config.patches.padding

    @property
    def pixels(self) -> int:
        """Of the padded grid."""
        return math.prod(padded_shape(self.patch.grid.shape, self.padding))

    @property
    def is_real(self) -> bool:
        """Whether it is the run's own patch, and not one that `calibrate` made."""
        return isinstance(self.gridding.task, GridPatch)

    @property
    def galaxies(self) -> Galaxies | None:
        """If the patch is gridded from their shapes."""
        task, grid = self.gridding.task, self.patch.grid
        if isinstance(task, GridPatch) and task.data.calibration and isinstance(grid, SkyGrid):
            return Galaxies(task.data, grid, task.mask)
        return None

    @property
    def interpolated_nside(self) -> int | None:
        """That of the HEALPix map which the patch's convergence was interpolated from, if any."""
        task = self.gridding.task
        return task.data.nside if isinstance(task, GridPatch) and task.interpolates else None

    def batches(self, items: int, given: int | None, work: int) -> list[range]:
        """Of the `given` size, or else of about `work` items × pixels."""
        size = given or max(work // self.pixels, 1)
        return [range(start, min(start + size, items)) for start in range(0, items, size)]
