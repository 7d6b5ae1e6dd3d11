"""Every setting, with its default and its meaning. The reference page is made from this module."""

import re
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    field_validator,
    model_validator,
)

from massdist.inputs.settings import FileName, InputSettings
from massdist.settings.cluster import ClusterSettings
from massdist.settings.physics import CosmologySettings, HaloSettings, Redshift
from massdist.settings.values import (
    Confidences,
    Count,
    Decibels,
    Densities,
    Edges,
    MeasureNames,
    Methods,
    Number,
    Positive,
    Section,
    Thresholds,
    listed,
    stepped,
)

LEAST_PIXELS, MOST_PIXELS = 16, 4096  # along a patch's side
MOST_CHECKED = 20  # columns, and maps


def _filter(text: str) -> str:
    from massdist.inference.filters.kinds import Filter

    return Filter.named(text).text


def _acronym(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9-]{1,19}", text):
        raise ValueError(
            "it must be 2 to 20 letters, digits and hyphens, and not start with a hyphen"
        )
    return text


CheckName = Annotated[StrictStr, Field(min_length=1, max_length=60)]
FilterName = Annotated[str, AfterValidator(_filter)]
Filters = Annotated[
    tuple[FilterName, ...],
    BeforeValidator(listed),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]


class PatchSettings(Section):
    """How the sky is cut up and gridded. A flat map keeps its own grid."""

    nside: StrictInt | None = Field(
        default=None, description="One patch per HEALPix pixel; chosen from the footprint."
    )
    pixels: StrictInt | None = Field(
        default=None, ge=LEAST_PIXELS, le=MOST_PIXELS, description="Pixels along a patch's side."
    )
    pixel_arcmin: Positive | None = Field(
        default=None, description="The pixel size, in place of `pixels`; chosen from the data."
    )
    layout: Literal["cover", "inscribed"] = Field(
        default="cover",
        description="Hold the whole HEALPix pixel, or the paper's largest square inside it.",
    )
    margin: Number = Field(
        default=0.1, ge=0, le=1, description="`cover`: the share of its side added at each edge."
    )
    padding: Number = Field(
        default=0.25,
        ge=0,
        le=1,
        description="Unobserved pixels added to observed shear, as a share of the side.",
    )

    @field_validator("nside")
    @classmethod
    def _power_of_two(cls, nside: int | None) -> int | None:
        if nside is not None and (not 1 <= nside <= 1024 or nside & (nside - 1)):
            raise ValueError("it must be a power of two from 1 to 1024")
        return nside

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.pixels and self.pixel_arcmin:
            raise ValueError("give either pixels or pixel_arcmin, not both")
        return self


class MockSettings(Section):
    """Noisy shear from a convergence input. With neither list, there is one case, at 20 dB."""

    snr_db: Decibels = Field(default=(), description="One case for each signal-to-noise ratio.")
    galaxies_per_arcmin2: Densities = Field(
        default=(), description="One case for each galaxy density."
    )
    shape_noise: Positive = Field(default=0.26, description="Per component, for those densities.")
    seed: StrictInt = Field(default=0, ge=0, description="Seeds every random draw of the run.")


class PriorSettings(Section):
    """What is assumed of the convergence."""

    kind: Literal["paper", "multiscale", "invariant", "gaussian"] | None = Field(
        default=None,
        description="`paper` for dB mocks; otherwise `invariant`, or `multiscale` when sampling.",
    )
    wavelet: str = Field(default="db8", description="For `paper` and `multiscale`.")
    levels: Count | None = Field(default=None, description="Wavelet depth; cut to fit the grid.")
    mu: Annotated[Number, Field(ge=0)] | None = Field(
        default=None, description="A fixed weight; chosen from the data if left out."
    )
    power_spectrum: str | None = Field(
        default=None,
        description="A .npy or text file of ℓ and C_ℓ; estimated from the data if left out.",
    )

    @field_validator("wavelet")
    @classmethod
    def _orthonormal(cls, name: str) -> str:
        from massdist.inference.priors.wavelets import check_wavelet

        return check_wavelet(name)


class PeakSettings(Section):
    """Peak counts and the detection catalogue."""

    thresholds: Thresholds = Field(
        default=stepped(2, 8, 0.25),
        description="A list, or `{start, stop, step}`, which stops short of `stop`.",
    )
    unit: Literal["sigma", "kappa", "noise"] = Field(
        default="sigma",
        description="Of the thresholds: each MAP's rms, κ itself, or the S/N map's median noise.",
    )
    confidence: Confidences = Field(default=(0.68, 0.99), description="Of bounds and locations.")
    smoothing_arcmin: Positive | None = Field(
        default=None,
        description="Gaussian sigma of the S/N map and of counted samples; chosen from the data.",
    )
    snr_floor: Number = Field(default=3.0, ge=0, description="The least S/N listed in `peaks`.")
    snr_thresholds: Thresholds = Field(
        default=stepped(1, 7, 0.5), description="Where `snr_counts` counts."
    )
    noise_maps: Count = Field(
        default=4, le=1000, description="Noise-only maps for each patch; a small field gets more."
    )
    filter: FilterName | None = Field(
        default=None, description="That the catalogue is found with, in place of that Gaussian."
    )
    bounds: StrictBool = Field(default=True, description="Find the paper's `hpd` bounds on counts.")
    acronym: Annotated[StrictStr, AfterValidator(_acronym)] = Field(
        default="MD",
        description="What the peaks' names start with. For a published catalogue, the IAU asks for "
        "three characters or more.",
    )


class LocationSettings(Section):
    """Where features lie."""

    features: Annotated[StrictInt, Field(ge=0, le=1000)] | tuple[tuple[Number, Number], ...] = (
        Field(
            default=4,
            description="How many of each patch's highest peaks, or a list of [RA, Dec]; "
            "[row, col] for a map with no sky.",
        )
    )
    min_snr: Positive | None = Field(
        default=None,
        description="Every peak this high gets a region too. If left out, 5; but none for dB "
        "mocks, or if `features` is 0 or a list.",
    )
    pointings: StrictInt = Field(default=32, ge=3, le=1024, description="Of an `hpd` contour.")
    radius: Positive | None = Field(
        default=None, le=256, description="Of a feature, in pixels; from its profile if left out."
    )
    methods: Methods | None = Field(
        default=None,
        description="`hpd` alone for dB mocks; else `bootstrap` too; and `field` if it is on.",
    )


class PosteriorSettings(Section):
    """Posterior samples, for the `paper` and `multiscale` priors."""

    samples: StrictInt = Field(
        default=0, ge=0, le=100_000, description="For each patch and case: 0, or at least 10."
    )
    chains: Count = Field(default=2, le=1000, description="Tasks that share those samples.")
    burn_in: StrictInt = Field(default=300, ge=0, description="Gibbs sweeps before the first.")
    thin: Count = Field(default=20, description="Gibbs sweeps between samples.")
    level: Literal["conservative", "sampled"] = Field(
        default="conservative", description="The credible level of `hpd` bounds and locations."
    )

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.samples < 10 and (self.samples or self.level == "sampled"):
            raise ValueError("limits need at least 10 samples. Try posterior.samples=100")
        return self


class FieldSettings(Section):
    """True peak counts and positions at survey noise."""

    enabled: StrictBool | Literal["auto"] = Field(
        default="auto",
        description='true, false or "auto": on, but for dB mocks, up to 15 core-minutes.',
    )
    joint: StrictBool = Field(
        default=True,
        description="Sample the redshift bins together, if each has its own redshifts. False "
        "samples each bin alone.",
    )
    samples: StrictInt = Field(
        default=200, ge=20, le=100_000, description="For each patch and case, from two chains."
    )
    thresholds: Thresholds | None = Field(
        default=None, description="In κ smoothed by `peaks.smoothing_arcmin`; chosen if left out."
    )
    keep_samples: StrictBool = Field(
        default=False, description="Store every sample, as the map `field_samples`."
    )


class RedshiftSettings(Section):
    """The sources' redshifts and bins. Each bin is a case, such as `z1`, beside `observed`."""

    column: str | None = Field(default=None, description="Of redshifts, or of bin numbers.")
    edges: Edges | None = Field(
        default=None,
        description="Of the bins. Left out, each distinct value is a bin; but with `[clusters]`, a "
        "column of many values gives redshifts and no bins.",
    )
    closed: Literal["low", "high"] = Field(
        default="low",
        description="Which edge is in the bin: `low` for low ≤ z < high, or `high` for "
        "low < z ≤ high, as KiDS has it.",
    )
    unbinned: (
        Annotated[tuple[Number, ...], BeforeValidator(listed), Field(max_length=100)] | None
    ) = Field(
        default=None,
        description='Bin numbers that mean "in no bin". Left out, they are negative numbers, 99, '
        "255, 999, 9999 and 65535; and 0 in HSC's and Euclid's columns.",
    )
    m: tuple[Annotated[Number, Field(gt=-1)], ...] | None = Field(
        default=None, description="Each bin's multiplicative bias, added to `input.m`."
    )
    combine: Literal["none", "pairs", "all"] = Field(
        default="none",
        description="Which unions of bins are cases too, for the statistics and the joint field "
        "posterior.",
    )
    distribution: (
        Annotated[tuple[Redshift | FileName, ...], Field(min_length=1), BeforeValidator(listed)]
        | None
    ) = Field(
        default=None,
        description="n(z) files or redshifts, with one n(z) for each bin; or one redshift for all "
        "sources. Left out, the column's values serve.",
    )
    table: str | None = Field(
        default=None,
        description="Which n(z), where a file has several: a FITS HDU, or the name that SACC "
        "tracers share but for their numbers.",
    )

    @property
    def of_bins(self) -> dict[str, object]:
        """Those that were given and that describe bins."""
        return self.model_dump(exclude_defaults=True, exclude={"column", "distribution", "table"})

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.column and self.of_bins:
            raise ValueError("name the column too, with redshift.column")
        if self.table and not self.distribution:
            raise ValueError("redshift.table chooses an n(z). Give redshift.distribution too")
        if self.closed != "low" and not self.edges:
            raise ValueError("redshift.closed says which edge is in a bin. Give redshift.edges too")
        return self


class StatisticsSettings(Section):
    """Statistics of the noisy map, to compare with mocks."""

    filters: Filters = Field(
        default=(),
        description='Such as "schirmer:10", "gaussian:2", "schneider:8" and "crittenden:2", in '
        'arcminutes, or "starlet:4", in bands.',
    )
    measures: MeasureNames = Field(
        default=("l1", "minima", "minkowski", "pdf", "peaks"), description="Of each filter's map."
    )
    edges: Edges = Field(
        default=stepped(-4, 8.5, 0.5), description="Of S/N: a list, or a range, `stop` included."
    )
    rotations: StrictInt = Field(default=20, ge=2, le=1000, description="Nulls of turned galaxies.")


class CheckSettings(Section):
    """What the shapes should not depend on. Each trend joins the checks behind the verdict."""

    columns: Annotated[
        tuple[Annotated[StrictStr, Field(min_length=1)], ...],
        Field(max_length=MOST_CHECKED),
        BeforeValidator(listed),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = Field(default=(), description='Of a catalogue, such as ["psf_size", "airmass"].')
    maps: Annotated[dict[CheckName, FileName], Field(max_length=MOST_CHECKED)] = Field(
        default={},
        description='HEALPix, HealSparse or flat maps by name, such as { depth = "depth.hsp" }.',
    )


class SphereSettings(Section):
    """Maps of the whole survey, on the sphere."""

    nside: StrictInt | None = Field(
        default=None,
        ge=0,
        le=4096,
        description="Of the maps; chosen for a survey of several patches. 0 turns them off.",
    )

    @field_validator("nside")
    @classmethod
    def _power_of_two(cls, nside: int | None) -> int | None:
        if nside and (nside < 8 or nside & (nside - 1)):
            raise ValueError("it must be 0, or a power of two from 8 to 4096")
        return nside


class Config(Section):
    output: str = Field(
        default="results", min_length=1, description="The run folder: a path or a URL."
    )
    input: InputSettings = InputSettings()
    patches: PatchSettings = PatchSettings()
    mock: MockSettings = MockSettings()
    prior: PriorSettings = PriorSettings()
    peaks: PeakSettings = PeakSettings()
    locations: LocationSettings = LocationSettings()
    posterior: PosteriorSettings = PosteriorSettings()
    field: FieldSettings = FieldSettings()
    sphere: SphereSettings = SphereSettings()
    redshift: RedshiftSettings = RedshiftSettings()
    statistics: StatisticsSettings = StatisticsSettings()
    checks: CheckSettings = CheckSettings()
    cosmology: CosmologySettings = CosmologySettings()
    clusters: HaloSettings = HaloSettings()
    cluster: ClusterSettings = ClusterSettings()

    @property
    def filters(self) -> tuple[str, ...]:
        """All that the grid must suit."""
        return *self.statistics.filters, *filter(None, [self.peaks.filter])
