"""The settings that turn shear into masses: the cosmology, and the clusters to weigh."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from massdist.errors import InputError, one_of
from massdist.inputs.settings import FileName
from massdist.physics.cosmology import HIGHEST_REDSHIFT, Cosmology
from massdist.physics.nfw import MassDefinition
from massdist.physics.parameters import standard_name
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
    """A flat universe, for masses and for the simulator."""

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
        description="The amplitude of the simulator's structure, and of that which adds to the "
        "error of a mass.",
    )
    omega_b: Number = Field(
        default=_USUAL.omega_b,
        gt=0,
        le=0.2,
        description="Today's density of baryons, Ω_b. Only the simulator uses it.",
    )
    n_s: Number = Field(
        default=_USUAL.n_s,
        ge=0.5,
        le=1.5,
        description="The spectral index. Only the simulator uses it.",
    )
    w: Number = Field(
        default=_USUAL.w, ge=-3, le=-0.3, description="Dark energy's equation of state."
    )

    @property
    def universe(self) -> Cosmology:
        return Cosmology(**self.model_dump())


def checked_cosmology(values: Mapping[str, float]) -> Cosmology:
    """From some of the keys of `[cosmology]`, within the same limits."""
    values = {standard_name(str(name)): value for name, value in values.items()}
    for name in values:
        one_of("cosmological parameter", name, list(CosmologySettings.model_fields))
    try:
        numbers = {name: float(value) for name, value in values.items()}
        return CosmologySettings(**numbers).universe
    except ValidationError as error:
        fault = error.errors()[0]
        limit = fault["msg"].removeprefix("Input ")
        raise InputError(f"{fault['loc'][0]} {limit}, not {fault['input']}") from None


class HaloSettings(Section):
    """Halo masses, and matches with known objects. Any key turns them on."""

    known: FileName | ListedObjects | None = Field(
        default=None,
        description="The objects to weigh. Give a table with RA, Dec and perhaps a name and z, "
        "or a list of [RA, Dec] or [RA, Dec, z] in degrees.",
    )
    redshift: Redshift | None = Field(
        default=None,
        description="The redshift of the peaks, and of any known objects that have none of their "
        "own.",
    )
    min_snr: Annotated[Number, Field(gt=0)] | None = Field(
        default=None, description="Peaks with at least this S/N are fitted too. By default it is 5."
    )
    mass: MassDefinition | None = Field(
        default=None,
        description="The definition of a halo's mass, by its overdensity above the critical (c) "
        "or the mean (m) density. By default it is `200c`.",
    )

    @property
    def enabled(self) -> bool:
        return any(value is not None for _, value in self)


def given_cosmology(given: Cosmology | Mapping[str, float] | None) -> Cosmology:
    """From the argument of a Python function."""
    return checked_cosmology(asdict(given) if isinstance(given, Cosmology) else given or {})
