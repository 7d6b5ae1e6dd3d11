"""What is needed to sample a run's redshift bins together."""

from dataclasses import dataclass

from massdist.physics.lens_planes import LensPlanes, lens_planes
from massdist.settings.sections import Config
from massdist.survey.cases import bin_cases
from massdist.survey.sources import SourceRedshifts

# Of the galaxies. With fewer in the bins, `observed` is not their sum, and is sampled alone.
LEAST_BINNED = 0.95


@dataclass(frozen=True)
class Tomography:
    """A bin's share of a patch is its number of rows there, times its one of `row_weights`."""

    planes: LensPlanes
    row_weights: tuple[float, ...]
    sums_to_observed: bool
    cases: int  # the bins, their unions and `observed`


def tomography_of(sources: SourceRedshifts | None, config: Config) -> Tomography | None:
    """None if the bins are to be sampled alone, or must be."""
    if not config.field.joint or not sources or sources.given_for == "all":
        return None
    bins = [own for own in sources.bins if own]
    if len(bins) < 2 or len(bins) < len(sources.bins):
        return None
    planes = lens_planes(bins, config.cosmology.universe)
    return Tomography(
        planes=planes,
        row_weights=sources.row_weights,
        sums_to_observed=sources.binned >= LEAST_BINNED,
        cases=len(bin_cases(config, len(bins))) + 1,
    )
