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
        default=None,
        description="The HEALPix nside whose pixels are the patches. By default it is chosen "
        "from the footprint.",
    )
    pixels: StrictInt | None = Field(
        default=None,
        ge=LEAST_PIXELS,
        le=MOST_PIXELS,
        description="The number of pixels along a patch's side.",
    )
    pixel_arcmin: Positive | None = Field(
        default=None,
        description="The side of a pixel in arcminutes, in place of `pixels`. By default it is "
        "chosen from the data.",
    )
    layout: Literal["cover", "inscribed"] = Field(
        default="cover",
        description="With `cover`, a patch holds its whole HEALPix pixel. With `inscribed`, it "
        "is the largest square inside that pixel, as in the paper.",
    )
    margin: Number = Field(
        default=0.1,
        ge=0,
        le=1,
        description="The share of its side that a `cover` patch adds at each edge.",
    )
    padding: Number = Field(
        default=0.25,
        ge=0,
        le=1,
        description="How many unobserved pixels are added to observed shear, as a share of the "
        "side.",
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
    """The noise to add to an input of convergence. By default there is one case, at 20 dB."""

    snr_db: Decibels = Field(
        default=(), description="Signal-to-noise ratios in decibels. Each one makes a case."
    )
    galaxies_per_arcmin2: Densities = Field(
        default=(), description="Densities of galaxies. Each one makes a case."
    )
    shape_noise: Positive = Field(
        default=0.26,
        description="The scatter of each component of a galaxy's shape, in the cases that have a "
        "density.",
    )
    seed: StrictInt = Field(
        default=0, ge=0, description="The seed of every random draw in the run."
    )


class PriorSettings(Section):
    """What is assumed of the convergence."""

    kind: Literal["paper", "multiscale", "invariant", "gaussian"] | None = Field(
        default=None,
        description="The prior of the MAP. By default it is `paper` for mocks in dB. Otherwise "
        "it is `invariant`, or `multiscale` if `posterior.samples` is set.",
    )
    wavelet: str = Field(
        default="db8",
        description="The wavelet of the `paper` and `multiscale` priors, by its name in "
        "PyWavelets.",
    )
    levels: Count | None = Field(
        default=None,
        description="The number of wavelet scales. It is cut to what the grid can hold.",
    )
    mu: Annotated[Number, Field(ge=0)] | None = Field(
        default=None,
        description="A fixed weight μ for the prior. By default it is chosen from the data.",
    )
    power_spectrum: str | None = Field(
        default=None,
        description="A .npy or text file of ℓ and C_ℓ. By default the spectrum is estimated from "
        "the data.",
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
        description="The heights above which the MAP's peaks are counted. Give a list, or "
        "`{start, stop, step}`, which stops short of `stop`.",
    )
    unit: Literal["sigma", "kappa", "noise"] = Field(
        default="sigma",
        description="The unit of those thresholds. `sigma` is each MAP's rms, `kappa` is κ "
        "itself, and `noise` is the median noise of the smoothed map.",
    )
    confidence: Confidences = Field(
        default=(0.68, 0.99),
        description="The confidences at which intervals on counts, and regions for positions, "
        "are given.",
    )
    smoothing_arcmin: Positive | None = Field(
        default=None,
        description="The standard deviation of the Gaussian that smooths the S/N map and the "
        "counted samples. By default it is chosen from the data.",
    )
    snr_floor: Number = Field(
        default=3.0, ge=0, description="The least S/N of a peak in the table `peaks`."
    )
    snr_thresholds: Thresholds = Field(
        default=stepped(1, 7, 0.5),
        description="The values of S/N above which the table `snr_counts` counts peaks.",
    )
    noise_maps: Count = Field(
        default=4,
        le=1000,
        description="How many maps of pure noise each patch is compared with. A small field gets "
        "more.",
    )
    filter: FilterName | None = Field(
        default=None,
        description="A filter with which to find the catalogue's peaks, in place of that "
        "Gaussian. Write it as in `statistics.filters`.",
    )
    bounds: StrictBool = Field(
        default=True, description="Whether to find the paper's `hpd` bounds on the counts."
    )
    acronym: Annotated[StrictStr, AfterValidator(_acronym)] = Field(
        default="MD",
        description="What the peaks' names start with. For a published catalogue, the IAU asks for "
        "three characters or more.",
    )


class LocationSettings(Section):
    """Error regions for the positions of peaks."""

    features: Annotated[StrictInt, Field(ge=0, le=1000)] | tuple[tuple[Number, Number], ...] = (
        Field(
            default=4,
            description="Which features get error regions. Give a number, for each patch's highest "
            "peaks, or a list of [RA, Dec] in degrees. For a map with no sky, list [row, "
            "col].",
        )
    )
    min_snr: Positive | None = Field(
        default=None,
        description="Every peak with at least this S/N gets a region too. By default it is 5, "
        "except for mocks in dB, or if `features` is 0 or a list.",
    )
    pointings: StrictInt = Field(
        default=32,
        ge=3,
        le=1024,
        description="In how many directions a feature is moved, to find its `hpd` region.",
    )
    radius: Positive | None = Field(
        default=None,
        le=256,
        description="A feature's radius in pixels, for its `hpd` region. By default it is found "
        "from the feature's profile.",
    )
    methods: Methods | None = Field(
        default=None,
        description="Which regions to find. By default, mocks in dB get only `hpd`. Other data "
        "get `bootstrap` too, and `field` if the field posterior is on.",
    )


class PosteriorSettings(Section):
    """Samples of the sparse posterior, which the `paper` and `multiscale` priors have."""

    samples: StrictInt = Field(
        default=0,
        ge=0,
        le=100_000,
        description="How many samples to draw for each patch and case. It must be 0, or at least "
        "10.",
    )
    chains: Count = Field(
        default=2,
        le=1000,
        description="How many chains share those samples. Each chain is one task.",
    )
    burn_in: StrictInt = Field(
        default=300,
        ge=0,
        description="How many Gibbs sweeps a chain makes before its first sample.",
    )
    thin: Count = Field(
        default=20, description="How many Gibbs sweeps a chain makes between samples."
    )
    level: Literal["conservative", "sampled"] = Field(
        default="conservative",
        description="Whether `hpd` bounds and regions use the paper's `conservative` credible "
        "level, or one that is `sampled`.",
    )

    @model_validator(mode="after")
    def _enough(self) -> Self:
        if self.samples < 10 and (self.samples or self.level == "sampled"):
            raise ValueError("limits need at least 10 samples. Try posterior.samples=100")
        return self


class FieldSettings(Section):
    """The field posterior, which gives the best map and the true peak counts at survey noise."""

    enabled: StrictBool | Literal["auto"] = Field(
        default="auto",
        description='Whether to sample the field posterior. With "auto" it is on if it would '
        "take under 15 core-minutes, except for mocks in dB.",
    )
    joint: StrictBool = Field(
        default=True,
        description="Whether to sample the redshift bins together, where each has its own "
        "redshifts. If false, each bin is sampled alone.",
    )
    samples: StrictInt = Field(
        default=200,
        ge=20,
        le=100_000,
        description="How many samples to keep for each patch and case. They come from two chains.",
    )
    thresholds: Thresholds | None = Field(
        default=None,
        description="The heights in κ above which true peaks are counted, after smoothing by "
        "`peaks.smoothing_arcmin`. By default they are chosen to suit that "
        "smoothing.",
    )
    keep_samples: StrictBool = Field(
        default=False, description="Whether to store every sample, as the map `field_samples`."
    )


class RedshiftSettings(Section):
    """The sources' redshifts and bins. Each bin is a case, such as `z1`, beside `observed`."""

    column: str | None = Field(
        default=None, description="The catalogue's column of redshifts, or of bin numbers."
    )
    edges: Edges | None = Field(
        default=None,
        description="The edges of the redshift bins. Without them, each distinct value of the "
        "column is a bin. In a run with `[clusters]`, a column of many values then "
        "gives redshifts and no bins.",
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
        description='Bin numbers that mean "in no bin". By default they are negative numbers, 99, '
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
        description="The n(z) of each bin, as files or as single redshifts. One redshift may "
        "stand for all the sources. By default the column's values are used.",
    )
    table: str | None = Field(
        default=None,
        description="Which n(z) to take, where a file has several. Give a FITS HDU, or the part "
        "of their name that SACC tracers share.",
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
        description='The filters of the maps, such as "schirmer:10", "gaussian:2", "schneider:8" '
        'or "crittenden:2". The number is a radius in arcminutes. In "starlet:4" it '
        "is the number of bands.",
    )
    measures: MeasureNames = Field(
        default=("l1", "minima", "minkowski", "pdf", "peaks"),
        description="What to measure in each filter's map.",
    )
    edges: Edges = Field(
        default=stepped(-4, 8.5, 0.5),
        description="The edges of the bins of S/N. Give a list, or `{start, stop, step}`, which "
        "includes `stop`.",
    )
    rotations: StrictInt = Field(
        default=20,
        ge=2,
        le=1000,
        description="How many null maps to make, in each of which every galaxy is turned at "
        "random.",
    )


class CheckSettings(Section):
    """What the shapes should not depend on. Each trend joins the checks behind the verdict."""

    columns: Annotated[
        tuple[Annotated[StrictStr, Field(min_length=1)], ...],
        Field(max_length=MOST_CHECKED),
        BeforeValidator(listed),
        AfterValidator(lambda names: tuple(dict.fromkeys(names))),
    ] = Field(
        default=(),
        description="Columns of the catalogue on which the shapes should not depend, such as "
        '["psf_size", "airmass"].',
    )
    maps: Annotated[dict[CheckName, FileName], Field(max_length=MOST_CHECKED)] = Field(
        default={},
        description="Maps on which the results should not depend, each with a name, as in { "
        'depth = "depth.hsp" }. They may be HEALPix, HealSparse or flat.',
    )


class SphereSettings(Section):
    """Maps of the whole survey, on the sphere."""

    nside: StrictInt | None = Field(
        default=None,
        ge=0,
        le=4096,
        description="The HEALPix nside of the maps on the sphere, or 0 for no such maps. By "
        "default it is chosen for a survey of several patches.",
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
