"""The input as its headers describe it, checked against the settings before any work starts."""

from dataclasses import dataclass

from massdist.errors import InputError, redact
from massdist.inputs.catalogues.bins import Binning
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.inputs.catalogues.describe import with_binning, with_checked, with_redshifts
from massdist.inputs.catalogues.positions import Positions
from massdist.inputs.detect import Mask, describe_checked_map, describe_with_mask
from massdist.inputs.files import fingerprint
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.maps.healpix import HealpixMap
from massdist.inputs.masks.outlines import Outlines
from massdist.inputs.redshifts import GivenRedshifts, read_redshifts
from massdist.inputs.spectrum import Spectrum, read_spectrum
from massdist.settings.sections import Config, MockSettings
from massdist.store.cases import OBSERVED, Case
from massdist.survey.cases import mock_cases, prior_kind
from massdist.survey.known import read_known

Sources = list[Catalogue] | list[HealpixMap] | list[FlatMap]


@dataclass(frozen=True)
class Dataset:
    config: Config
    sources: Sources
    mask: Mask | None
    checked_maps: tuple[HealpixMap | FlatMap, ...]
    cases: tuple[Case, ...]  # before any redshift bins, which only the rows can tell
    spectrum: Spectrum | None
    redshifts: GivenRedshifts | None
    known: Positions | None
    fingerprints: dict[str, str]
    warnings: tuple[str, ...]


def read_given_spectrum(config: Config) -> Spectrum | None:
    return read_spectrum(config.prior.power_spectrum) if config.prior.power_spectrum else None


def open_dataset(config: Config) -> Dataset:
    # Biases that are given by bin answer a preset's call for one.
    given = (
        config.input.model_copy(update={"m": config.input.m or 0.0})
        if config.redshift.m and config.input.survey
        else config.input
    )
    described, mask = describe_with_mask(given)
    sources: Sources = described if isinstance(described, list) else [described]  # type: ignore[assignment]
    cases = _cases(config, sources[0])
    if (redshift := config.redshift).column:
        if not isinstance(described, list) or described[0].kind != "shear":
            raise InputError("redshift bins need a catalogue of shapes. Remove redshift.column")
        sources = _with_redshift_column(described, redshift.column, config)
    if (least := config.clusters.min_snr) and least < config.peaks.snr_floor:
        raise InputError(
            f"clusters.min_snr is {least:g}, but no peak below S/N {config.peaks.snr_floor:g} is "
            f"listed. Set peaks.snr_floor={least:g} too"
        )
    checks = config.checks
    if (checks.columns or checks.maps) and sources[0].kind != "shear":
        raise InputError("[checks] tests measured shear, and these data are convergence. Remove it")
    if checks.columns:
        if not isinstance(described, list):
            raise InputError("a map has no columns. Remove checks.columns, or use checks.maps")
        sources = [with_checked(s, checks.columns) for s in sources if isinstance(s, Catalogue)]
    checked = [describe_checked_map(url, described, config.input) for url in checks.maps.values()]
    for case in cases:
        _check_prior(config, prior_kind(config, case))
    everything = [*sources, *([mask] if mask else [])]
    urls = [
        url
        for each in (*everything, *checked)
        for url in ((each.url,) if isinstance(each, FlatMap | Outlines) else each.urls)
    ]
    return Dataset(
        config=config,
        sources=sources,
        mask=mask,
        checked_maps=tuple(checked),
        cases=cases,
        spectrum=read_given_spectrum(config),
        redshifts=(
            read_redshifts(redshift.distribution, redshift.table) if redshift.distribution else None
        ),
        known=read_known(config.clusters),
        fingerprints={url: fingerprint(url) for url in urls},
        warnings=tuple(warning for source in everything for warning in source.warnings),
    )


def _with_redshift_column(
    catalogues: list[Catalogue], column: str, config: Config
) -> list[Catalogue]:
    """In bins; or without, if they would be too many and the redshifts are there for masses."""
    redshift = config.redshift
    binning = Binning(column, redshift.edges, redshift.closed, redshift.unbinned)
    if config.clusters.enabled and not (redshift.of_bins or redshift.distribution):
        unbinned = [with_redshifts(each, column) for each in catalogues]
        if any(binning.gives_too_many(each.sample().columns["z"]) for each in unbinned):
            return unbinned
    return [with_binning(each, binning) for each in catalogues]


def _cases(config: Config, source: Catalogue | HealpixMap | FlatMap) -> tuple[Case, ...]:
    name = redact(source.url)
    if config.input.denoise and not (isinstance(source, Catalogue) and source.kind != "shear"):
        raise InputError(f"{name} is not a convergence catalogue. Remove input.denoise")
    flat = isinstance(source, FlatMap) or (isinstance(source, Catalogue) and source.plane)
    if config.input.pixel_arcmin and not flat:
        raise InputError(
            f"{name} is not a flat map, so input.pixel_arcmin does not apply. "
            "To choose the grid's pixel size, set patches.pixel_arcmin"
        )
    if source.kind == "convergence":
        if config.input.reduced_shear:
            raise InputError(f"{name} holds convergence, not shear. Remove input.reduced_shear")
        return mock_cases(config)
    if given := [
        key for key, value in config.mock if key != "seed" and value != getattr(MockSettings(), key)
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
