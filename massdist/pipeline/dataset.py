"""The input as its headers describe it, checked against the settings before any work starts."""

from dataclasses import dataclass

from massdist.errors import InputError, redact
from massdist.inputs import describe, describe_mask, fingerprint
from massdist.inputs.catalogue import Catalogue
from massdist.inputs.flat import FlatMap
from massdist.inputs.healpix import HealpixMap
from massdist.inputs.spectrum import Spectrum, read_spectrum
from massdist.pipeline.config import Config, Mock
from massdist.pipeline.model import Case

Sources = list[Catalogue] | list[HealpixMap] | list[FlatMap]
DEFAULT_DECIBELS = 20.0
OBSERVED = Case("observed")


@dataclass(frozen=True)
class Dataset:
    config: Config
    sources: Sources
    mask: HealpixMap | FlatMap | None
    cases: tuple[Case, ...]
    spectrum: Spectrum | None
    fingerprints: dict[str, str]
    warnings: tuple[str, ...]


def prior_kind(config: Config, case: Case) -> str:
    if config.prior.kind or case.snr_db is not None:
        return config.prior.kind or "paper"
    return "multiscale" if config.posterior.samples else "invariant"


def location_methods(config: Config, case: Case) -> tuple[str, ...]:
    if config.locations.methods is not None:
        return config.locations.methods
    return ("hpd",) if case.snr_db is not None else ("bootstrap", "hpd")


def mock_cases(config: Config) -> tuple[Case, ...]:
    mock = config.mock
    decibels = mock.snr_db or (() if mock.galaxies_per_arcmin2 else (DEFAULT_DECIBELS,))
    cases = [Case(f"{level:g}dB", snr_db=level) for level in decibels] + [
        Case(f"{density:g}gal", density=density, shape_noise=mock.shape_noise)
        for density in mock.galaxies_per_arcmin2
    ]
    if len({case.name for case in cases}) < len(cases):
        raise InputError("two mock cases agree to six figures. Remove one of them")
    return tuple(cases)


def read_given_spectrum(config: Config) -> Spectrum | None:
    return read_spectrum(config.prior.power_spectrum) if config.prior.power_spectrum else None


def open_dataset(config: Config) -> Dataset:
    described, mask = describe(config.input), describe_mask(config.input)
    sources: Sources = described if isinstance(described, list) else [described]  # type: ignore[assignment]
    cases = _cases(config, sources[0])
    for case in cases:
        _check_prior(config, prior_kind(config, case))
    everything = [*sources, *([mask] if mask else [])]
    urls = [u for s in everything for u in ((s.url,) if isinstance(s, FlatMap) else s.urls)]
    return Dataset(
        config,
        sources,
        mask,
        cases,
        read_given_spectrum(config),
        {url: fingerprint(url) for url in urls},
        tuple(warning for source in everything for warning in source.warnings),
    )


def _cases(config: Config, source: Catalogue | HealpixMap | FlatMap) -> tuple[Case, ...]:
    name = redact(source.url)
    if config.input.denoise and not (isinstance(source, Catalogue) and source.kind != "shear"):
        raise InputError(f"{name} is not a convergence catalogue. Remove input.denoise")
    if config.input.pixel_arcmin and not isinstance(source, FlatMap):
        raise InputError(
            f"{name} is not a flat map, so input.pixel_arcmin does not apply. "
            "To choose the grid's pixel size, set patches.pixel_arcmin"
        )
    if source.kind == "convergence":
        if config.input.reduced_shear:
            raise InputError(f"{name} holds convergence, not shear. Remove input.reduced_shear")
        return mock_cases(config)
    if given := [
        key for key, value in config.mock if key != "seed" and value != getattr(Mock(), key)
    ]:
        raise InputError(
            f"{name} holds shear, and mocks are made from convergence. Remove mock.{given[0]}, "
            "or set input.kind=convergence if it holds that too"
        )
    return (OBSERVED,)


def _check_prior(config: Config, kind: str) -> None:
    prior = config.prior
    if kind == "gaussian" and prior.mu is not None:
        raise InputError("the gaussian prior has no weight. Remove prior.mu")
    if kind == "paper" and prior.power_spectrum:
        raise InputError(
            "the paper prior takes no spectrum. Remove prior.power_spectrum, or set prior.kind"
        )
    if config.posterior.samples and (kind in ("invariant", "gaussian") or prior.mu == 0):
        raise InputError(
            "posterior.samples needs an orthonormal prior with μ > 0. Set prior.kind=multiscale"
        )
