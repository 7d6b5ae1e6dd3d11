"""The settings that turn shear into masses: the cosmology, and the clusters to weigh."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from massdist.inputs.settings import FileName
from massdist.physics.cosmology import HIGHEST_REDSHIFT, Cosmology
from massdist.physics.nfw import MassDefinition
from massdist.settings.values import Number, Section

MOST_LISTED = 10_000  # known objects in the settings themselves; a file may hold more
_USUAL = Cosmology()

Redshift = Annotated[Number, Field(gt=0, le=HIGHEST_REDSHIFT)]


def _as_rows(value: Any) -> Any:
    """One object may be written without the outer brackets."""
    is_one = isinstance(value, list | tuple) and value and isinstance(value[0], int | float)
    return [value] if is_one else value


ListedObjects = Annotated[
    tuple[Annotated[tuple[Number, ...], Field(min_length=2, max_length=3)], ...],
    Field(min_length=1, max_length=MOST_LISTED),
    BeforeValidator(_as_rows),
]


class CosmologySettings(Section):
    """A flat universe, for distances and masses."""

    omega_m: Number = Field(
        default=_USUAL.omega_m, ge=0.05, le=1, description="Today's density of matter, Ω_m."
    )
    h: Number = Field(
        default=_USUAL.h, ge=0.3, le=1.5, description="The Hubble constant over 100 km/s/Mpc."
    )
    sigma_8: Number = Field(
        default=_USUAL.sigma_8,
        ge=0.1,
        le=2,
        description="It sets how much unrelated structure adds to the error of a mass.",
    )
    omega_b: Number = Field(
        default=_USUAL.omega_b, gt=0, le=0.2, description="Of baryons. No mass depends on it."
    )
    n_s: Number = Field(
        default=_USUAL.n_s, ge=0.5, le=1.5, description="The spectral index. No mass depends on it."
    )
    w: Number = Field(
        default=_USUAL.w, ge=-3, le=-0.3, description="Dark energy's equation of state."
    )

    @property
    def universe(self) -> Cosmology:
        return Cosmology(**self.model_dump())


class HaloSettings(Section):
    """Halo masses, and matches with known objects. Any key turns them on."""

    known: FileName | ListedObjects | None = Field(
        default=None,
        description="A table with RA, Dec and perhaps a name and z; or a list of [RA, Dec] or "
        "[RA, Dec, z].",
    )
    redshift: Redshift | None = Field(
        default=None, description="Of the peaks, and of known objects that have none of their own."
    )
    min_snr: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="Peaks this high are fitted too; 5 if left out."
    )
    mass: MassDefinition | None = Field(
        default=None,
        description="The overdensity of masses, over the critical or the mean density; `200c` if "
        "left out.",
    )

    @property
    def enabled(self) -> bool:
        return any(value is not None for _, value in self)
