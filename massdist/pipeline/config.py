"""Every setting, with its default and its meaning. The reference page is made from this module."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictInt,
    field_validator,
    model_validator,
)

from massdist.inputs.settings import InputSettings

LEAST_PIXELS, MOST_PIXELS = 16, 4096  # along a patch's side
MOST_THRESHOLDS = 500


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, int | float | str) else value


def _expanded(value: Any) -> Any:
    """A list from `{start, stop, step}`. Like Python's `range`, it stops short of `stop`."""
    if not isinstance(value, dict):
        return _listed(value)
    numbers: list[Any] = [value.get(name) for name in ("start", "stop", "step")]
    if len(value) != 3 or not all(type(n) in (int, float) and abs(n) < 1e9 for n in numbers):
        raise ValueError("a range needs three numbers, as in {start = 2, stop = 8, step = 0.25}")
    start, stop, step = map(float, numbers)
    if step <= 0 or not 0 < (stop - start) / step <= MOST_THRESHOLDS:
        raise ValueError(
            f"a range must rise from start to stop, in 1 to {MOST_THRESHOLDS} positive steps"
        )
    return [round(start + n * step, 12) for n in range(math.ceil((stop - start) / step - 1e-9))]


def _rising(values: tuple[float, ...]) -> tuple[float, ...]:
    return tuple(sorted(set(values)))


def _range(start: float, stop: float, step: float) -> tuple[float, ...]:
    return tuple(_expanded({"start": start, "stop": stop, "step": step}))


Number = Annotated[float, Field(strict=True)]
Positive = Annotated[float, Field(strict=True, gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]
_SOME = Field(min_length=1, max_length=MOST_THRESHOLDS)
Thresholds = Annotated[
    tuple[Positive, ...], _SOME, BeforeValidator(_expanded), AfterValidator(_rising)
]
_AS_LIST = (BeforeValidator(_listed), AfterValidator(_rising))
Decibels = Annotated[tuple[Annotated[Number, Field(ge=-60, le=120)], ...], *_AS_LIST]
Densities = Annotated[tuple[Annotated[Number, Field(ge=1e-6, le=1e9)], ...], *_AS_LIST]
Confidences = Annotated[tuple[Annotated[Number, Field(gt=0, lt=1)], ...], _SOME, *_AS_LIST]
Methods = Annotated[tuple[Literal["hpd", "bootstrap"], ...], *_AS_LIST]


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Patches(Section):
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


class Mock(Section):
    """Noisy shear from a convergence input. With neither list, there is one case, at 20 dB."""

    snr_db: Decibels = Field(default=(), description="One case for each signal-to-noise ratio.")
    galaxies_per_arcmin2: Densities = Field(
        default=(), description="One case for each galaxy density."
    )
    shape_noise: Positive = Field(default=0.26, description="Per component, for those densities.")
    seed: StrictInt = Field(default=0, ge=0, description="Seeds every random draw of the run.")


class Prior(Section):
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
        from massdist.inference.wavelets import check_wavelet

        return check_wavelet(name)


class Peaks(Section):
    """Peak counts and the detection catalogue."""

    thresholds: Thresholds = Field(
        default=_range(2, 8, 0.25),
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
        default=_range(1, 7, 0.5), description="Where `snr_counts` counts."
    )
    noise_maps: Count = Field(default=4, le=1000, description="Noise-only maps for each patch.")


class Locations(Section):
    """Where features lie."""

    features: Annotated[StrictInt, Field(ge=0, le=1000)] | tuple[tuple[Number, Number], ...] = (
        Field(
            default=4,
            description="How many of each patch's highest peaks, or a list of [RA, Dec]; "
            "[row, col] for a map with no sky.",
        )
    )
    pointings: StrictInt = Field(default=32, ge=3, le=1024, description="Of an `hpd` contour.")
    radius: Positive | None = Field(
        default=None, le=256, description="Of a feature, in pixels; from its profile if left out."
    )
    methods: Methods | None = Field(
        default=None, description="`hpd` alone for dB mocks; otherwise `hpd` and `bootstrap`."
    )


class Posterior(Section):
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


class Cluster(Section):
    """Where tasks run. Nothing here changes a result."""

    workers: StrictInt | None = Field(
        default=None,
        ge=0,
        le=10_000,
        description="Local processes, by default as cores and memory allow; 0 works in this "
        "process. With `slurm`, the number of jobs.",
    )
    address: str | None = Field(default=None, description="A running Dask scheduler.")
    tls_ca_file: str | None = Field(default=None, description="For a `tls://` address.")
    tls_cert: str | None = Field(default=None, description="The client's certificate.")
    tls_key: str | None = Field(default=None, description="Its key, if in a separate file.")
    slurm: dict[str, Any] | None = Field(
        default=None, description="Arguments of dask-jobqueue's `SLURMCluster`."
    )
    host: str = Field(
        default="127.0.0.1",
        description="Where a scheduler that massdist starts listens. Slurm nodes must reach it.",
    )
    wait_seconds: Positive = Field(
        default=3600.0, description="How long to wait while the cluster has no workers."
    )
    threshold_batch: Count | None = Field(
        default=None, description="Thresholds in a task; by default about a second's work."
    )
    pointing_batch: Count | None = Field(default=None, description="Pointings in a task, likewise.")

    @property
    def is_local(self) -> bool:
        return not self.address and self.slurm is None

    @model_validator(mode="after")
    def _one_cluster(self) -> Self:
        if self.address and self.slurm is not None:
            raise ValueError("give either address or slurm, not both")
        return self


class Config(Section):
    output: str = Field(
        default="results", min_length=1, description="The run folder: a path or a URL."
    )
    input: InputSettings = InputSettings()
    patches: Patches = Patches()
    mock: Mock = Mock()
    prior: Prior = Prior()
    peaks: Peaks = Peaks()
    locations: Locations = Locations()
    posterior: Posterior = Posterior()
    cluster: Cluster = Cluster()
