"""Which sky a mock gets, from what is known of its sources; and what that sky cannot do."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from massdist.errors import InputError
from massdist.forward.skies import Sky
from massdist.forward.systematics import Systematics
from massdist.physics.cosmology import Cosmology
from massdist.physics.matter import NO_CCL, has_ccl
from massdist.physics.parameters import COSMOLOGICAL, SYSTEMATICS, standard_name
from massdist.physics.redshifts import RedshiftDistribution
from massdist.physics.slabs import slab_weights
from massdist.physics.source_planes import SourcePlanes
from massdist.settings.physics import checked_cosmology

NO_REDSHIFTS = (
    "the run's sources have no redshifts. Run it again with redshift.distribution, or with "
    "redshift.column and redshift.edges"
)
NO_SCALE = "the run's map has no scale. Run it again with input.pixel_arcmin"
WARNED_SIGNAL, REFUSED_SIGNAL = 0.03, 0.3  # errors in the rms that a mixture of maps gives
WORST_SHIFT, LEAST_ALIGNMENT = 0.25, 0.75
DIGITS = 10  # of weights, so that another processor's last ones do not change a product's key


@dataclass(frozen=True, kw_only=True)
class Viewer:
    """The run, as far as it decides what a sky can be.

    `samples` has the n(z) of each bin, and then that of any galaxies in no bin; or it is empty.
    """

    samples: Sequence[RedshiftDistribution]
    bins: int
    cosmology: Cosmology
    has_scale: bool

    @property
    def obstacle(self) -> str | None:
        """What keeps the physical sky from serving, if anything does."""
        if not self.samples:
            return NO_REDSHIFTS
        if not self.has_scale:
            return NO_SCALE
        return None if has_ccl() else NO_CCL

    def cosmology_with(self, parameters: Mapping[str, float]) -> Cosmology:
        """The run's own, with those of `parameters` that are cosmological."""
        named = {standard_name(name): value for name, value in parameters.items()}
        own = {name: named[name] for name in COSMOLOGICAL if name in named}
        return checked_cosmology(asdict(self.cosmology) | own)


def simulated_sky(viewer: Viewer, parameters: Mapping[str, float]) -> Sky:
    """The physical sky; or the lognormal one, which has no cosmology, if there is an obstacle."""
    systematics = Systematics.of(parameters, viewer.bins)
    sky = _biased(systematics, parameters)
    if obstacle := viewer.obstacle:
        _refuse_depths(systematics, f"the physical sky, but {obstacle}")
        return sky
    cosmology = viewer.cosmology_with(parameters)
    weights = [slab_weights(own, cosmology, a_ia) for own, a_ia in _shifted(viewer, systematics)]
    return replace(sky, cosmology=cosmology, weights=np.round(weights, DIGITS))


def given_sky(
    viewer: Viewer, parameters: Mapping[str, float], redshifts: Sequence[float]
) -> tuple[Sky, list[str]]:
    """With warnings, but without the maps, which are at those source `redshifts` if any."""
    systematics = Systematics.of(parameters, viewer.bins)
    sky = _biased(systematics, parameters)
    if not redshifts:
        _refuse_depths(
            systematics,
            "maps at several source redshifts, and these have their n(z) built in. Give such maps, "
            "with --redshifts if their files do not list them. If the maps hold this effect "
            "already, give its parameter another name, such as sim_dz or sim_a_ia",
        )
        return sky, []
    if not viewer.samples:
        raise InputError(f"maps at source redshifts are weighted by n(z), but {NO_REDSHIFTS}")
    planes = SourcePlanes(np.array(redshifts), viewer.cosmology_with(parameters))
    warnings = _judged(planes, viewer, systematics)
    weights = [planes.weights(own, a_ia) for own, a_ia in _shifted(viewer, systematics)]
    return replace(sky, weights=np.round(weights, DIGITS)), warnings


def _biased(systematics: Systematics, parameters: Mapping[str, float]) -> Sky:
    biases = tuple(systematics.m.tolist()) if systematics.m.any() else ()
    return Sky(amplitude=parameters.get("amplitude", 1.0), biases=biases)


def _shifted(viewer: Viewer, systematics: Systematics) -> list[tuple[RedshiftDistribution, float]]:
    """Each sample's n(z), and its A_IA."""
    rows = zip(viewer.samples, systematics.dz, systematics.a_ia, strict=False)
    return [(own.shifted(dz), a_ia) for own, dz, a_ia in rows]


def _refuse_depths(systematics: Systematics, needed: str) -> None:
    for name in ("dz", "a_ia"):
        if getattr(systematics, name).any():
            raise InputError(f"{name}, which is {SYSTEMATICS[name]}, needs {needed}")


def _judged(planes: SourcePlanes, viewer: Viewer, systematics: Systematics) -> list[str]:
    """Refuse what the maps are too few or too shallow for, and warn of what they do roughly."""
    first, last = planes.redshifts[[0, -1]]
    maps = f"the maps, at {planes.redshifts.size} source redshifts from {first:.3g} to {last:.3g},"
    errors = {}
    for number, own in enumerate(viewer.samples[: max(viewer.bins, 1)]):
        sample = f"bin z{number + 1}" if viewer.bins else "the sources"
        errors[sample] = planes.signal_ratio(own) - 1
        if abs(errors[sample]) > REFUSED_SIGNAL:
            raise InputError(
                f"{maps} would give {sample} {1 + errors[sample]:.0%} of the true signal, as its "
                f"mean redshift is {own.mean:.2f}. Give maps that span its n(z); or if each map "
                "is for one bin, add --stack bins"
            )
        if systematics.dz[number] and abs((ratio := planes.shift_ratio(own)) - 1) > WORST_SHIFT:
            raise InputError(
                f"{maps} cannot support dz for {sample}: a shift would have {ratio:.0%} of its "
                "true effect. Give maps that span its n(z) more closely, or leave dz out"
            )
        if systematics.a_ia[number] and (share := planes.alignment_share(own)) < LEAST_ALIGNMENT:
            raise InputError(
                f"{maps} cannot support a_ia for {sample}. Alignments need the density at the "
                f"sources, of which they give {max(share, 0):.0%}. Give maps about 0.1 apart in "
                "redshift over all of its n(z), or leave a_ia out"
            )
    wrong = [f"{e:+.0%} for {sample}" for sample, e in errors.items() if abs(e) > WARNED_SIGNAL]
    warning = (
        f"The maps' redshifts are too few or too low for the run's n(z), so the signal is off by "
        f"about {', '.join(wrong)}. S8 would be off as far the other way. Give more maps."
    )
    return [warning] if wrong else []
