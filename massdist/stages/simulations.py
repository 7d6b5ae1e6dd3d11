"""From a user's simulation files to stored, checked skies, for `calibrate` and `mocks`."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from massdist.errors import InputError, redact
from massdist.forward import health
from massdist.forward.choosing import Viewer, given_sky, simulated_sky
from massdist.forward.files import (
    Realisation,
    SimulatedMap,
    SimulationFiles,
    StackMeaning,
    realisations,
)
from massdist.forward.resolution import WARNED, listed_shares, share_interpolated, share_resolved
from massdist.forward.skies import Sky
from massdist.forward.sphere_maps import sample_of
from massdist.inference.filters.bands import Band
from massdist.inference.filters.signs import Signs
from massdist.inputs.files import fingerprint, problem, remark
from massdist.inputs.maps.flat import FlatMap
from massdist.inputs.maps.healpix import HealpixMap
from massdist.inputs.settings import InputSettings
from massdist.physics.matter import NO_CCL
from massdist.sky import healpix
from massdist.sky.grids import Grid
from massdist.stages.read import read_parts
from massdist.stages.record import Record
from massdist.stages.session import Session
from massdist.survey.ingest import flat_layer, streamed_layer
from massdist.survey.layers import Layer

MOST_SHOWN = 5  # kinds of file, and of warning


@dataclass(frozen=True, kw_only=True)
class Purpose:
    """What the skies are for. `grid` and `area_deg2` are those of the run's fullest patch."""

    count: int
    bins: int
    grid: Grid
    area_deg2: float | None
    bands: Sequence[Band]  # the scales that the maps must resolve
    as_mock_case: bool
    data_nside: int | None = None  # if the run's own convergence was interpolated
    amplitude: float = 1.0
    has_redshifts: bool = False  # by which maps at several source redshifts can be weighted
    unsaid_stack: StackMeaning = "bins"
    needs_scale: bool = True  # otherwise, a map with none is taken to have the run's pixels


@dataclass
class Simulation:
    """The stored maps of each realisation, and what was learnt in reading them."""

    stored: list[tuple[Layer, ...]] = field(default_factory=list)
    kinds: dict[str, dict[str, str]] = field(default_factory=dict)  # fingerprints, by account
    warnings: dict[str, dict[str, None]] = field(default_factory=dict)  # the files, by the words
    redshifts: tuple[float, ...] = ()  # of the sources, if the maps are to be weighted by n(z)

    def skies(self, like: Sky, count: int) -> list[Sky]:
        """One for each mock. Maps are used again if there are too few."""
        if not self.stored:
            return [like] * count
        uses = (divmod(number, len(self.stored)) for number in range(count))
        return [replace(like, maps=self.stored[place], use=use) for use, place in uses]

    def sky_like(self, viewer: Viewer, parameters: Mapping[str, float]) -> Sky:
        """What all its mocks share. What is doubtful about that joins the warnings."""
        if self.stored:
            sky, warnings = given_sky(viewer, parameters, self.redshifts)
            self.warn("", *warnings)
            return sky
        if viewer.obstacle == NO_CCL:
            self.warn("", f"The lognormal sky serves, since {NO_CCL}.")
        return simulated_sky(viewer, parameters)

    def source(self, like: Sky) -> str:
        """In a few words."""
        if not (count := len(self.stored)):
            return f"the simulator's {'physical' if like.cosmology else 'lognormal'} sky"
        maps = f"{count:,} given map{'s' * (count > 1)}"
        if len(self.stored[0]) == 1:
            return maps
        return f"{maps} for each {'source redshift' if self.redshifts else 'bin'}"

    def absorb(self, other: "Simulation") -> None:
        """Take in what was learnt of another's files, so that all is said once."""
        for account, marks in other.kinds.items():
            self.kinds.setdefault(account, {}).update(marks)
        for words, urls in other.warnings.items():
            self.warnings.setdefault(words, {}).update(urls)

    def announce(self, record: Record) -> None:
        """Tell the user what the files were taken to be."""
        record.note(*self.accounts())
        for warning in self.warned():
            record.observer.warn(warning)

    @property
    def files(self) -> dict[str, str]:
        """The fingerprint of each."""
        return {url: mark for marks in self.kinds.values() for url, mark in marks.items()}

    def accounts(self) -> list[str]:
        """What each file was taken to be. Those that are alike share a sentence."""
        said = [f"{_named(list(urls))}: {account}." for account, urls in self.kinds.items()]
        return _first_few(said, "kinds of file")

    def warned(self) -> list[str]:
        """Each warning once, however many files drew it."""
        said = [
            f"{_named(list(urls))}: {words}" if urls else words
            for words, urls in self.warnings.items()
        ]
        return _first_few(said, "warnings")

    def warn(self, url: str, *texts: str) -> None:
        """Those `texts` that start with the name of that file may be said of others too."""
        for text in texts:
            words = text.removeprefix(remark(url, ""))
            urls = self.warnings.setdefault(words, {})
            if words != text:
                urls[redact(url)] = None


def _named(urls: list[str]) -> str:
    others = len(urls) - 1
    return f"{urls[0]} and {others:,} more file{'s' * (others > 1)}" if others else urls[0]


def _first_few(texts: list[str], noun: str) -> list[str]:
    if len(texts) <= MOST_SHOWN + 1:
        return texts
    return [*texts[:MOST_SHOWN], f"There are {len(texts) - MOST_SHOWN:,} more {noun}."]


def read_simulation(session: Session, files: SimulationFiles, purpose: Purpose) -> Simulation:
    """Store as many skies as are needed."""
    simulation = Simulation()
    judged: dict[tuple[float | None, int | None], list[str]] = {}
    for found in itertools.islice(
        realisations(
            files, purpose.bins, unsaid=purpose.unsaid_stack, weighted=purpose.has_redshifts
        ),
        purpose.count,
    ):
        _check_alike(found, simulation)
        layers = []
        for source in found.maps:
            layer, warnings = _stored(session, source, files.settings, purpose)
            if (pixels := (_pixel_arcmin(source), layer.nside)) not in judged:
                judged[pixels] = list(_resolution_warnings(*pixels, purpose))
            shortfalls = [remark(source.url, text) for text in judged[pixels]]
            simulation.warn(source.url, *source.warnings, *warnings, *shortfalls)
            marks = simulation.kinds.setdefault(_account(source, found.layout, files.settings), {})
            if (shown := redact(source.url)) not in marks:  # a stack's maps share their file
                marks[shown] = fingerprint(source.url)
            layers.append(layer)
        simulation.warn(found.maps[0].url, *found.warnings)
        simulation.stored.append(tuple(layers))
        simulation.redshifts = found.redshifts
    if 0 < len(simulation.stored) < purpose.count:
        simulation.warn(
            "",
            "The maps are used more than once, shifted or turned. Where the mocks overlap, they "
            "lack some cosmic variance.",
        )
    return simulation


def _pixel_arcmin(source: SimulatedMap) -> float | None:
    return (
        source.pixel_arcmin if isinstance(source, FlatMap) else healpix.pixel_arcmin(source.nside)
    )


def _account(source: SimulatedMap, layout: str, settings: InputSettings) -> str:
    if isinstance(source, HealpixMap):
        words = [f"HEALPix {source.kind} at nside {source.nside}"]
        words += [f"in {source.frame} coordinates"] * bool(source.frame)
        signs = source.cleaning.signs
    else:
        size = f"of {source.pixel_arcmin:.3g}′" if source.pixel_arcmin else "of no stated size"
        rows, cols = source.arrays["observed"].shape
        words = [f"flat {source.kind}", f"{rows} × {cols} pixels {size}"]
        signs = settings.signs or (1, 1)
    words += [f"with signs {list(signs)}"] * (source.kind == "shear")
    return "; ".join(filter(None, [f"read as {', '.join(words)}", layout]))


def _check_alike(found: Realisation, simulation: Simulation) -> None:
    if simulation.stored and found.redshifts != simulation.redshifts:
        raise problem(
            found.maps[0].url, "has other source redshifts than the first. Give all alike."
        )
    if simulation.stored and len(found.maps) != len(simulation.stored[0]):
        raise InputError("some files have a map for each bin, and some do not. Give all alike")
    grids = [
        (source.arrays["observed"].shape, source.pixel_arcmin)
        if isinstance(source, FlatMap)
        else None
        for source in found.maps
    ]
    for source, grid in zip(found.maps, grids, strict=True):
        if grid != grids[0]:
            raise problem(
                source.url,
                f"is not on the grid of {redact(found.maps[0].url)}, so the bins would not see one "
                "sky. Resample it.",
            )


def _stored(
    session: Session, source: SimulatedMap, settings: InputSettings, purpose: Purpose
) -> tuple[Layer, list[str]]:
    """With any warnings of its values."""
    url = source.url
    signs: Signs
    if isinstance(source, FlatMap):
        names = ("e1", "e2") if source.kind == "shear" else ("kappa",)
        fields, known = np.array([source.arrays[name] for name in names]), source.arrays["observed"]
        warnings = [*health.gap_warnings(url, known), *_size_warnings(source, purpose)]
        health.check_size(url, fields, known, purpose.amplitude)
        layer, signs = flat_layer(session.products, source, None)[0], settings.signs or (1, 1)
    else:
        parts = read_parts(session, {url: fingerprint(url) for url in source.urls}, [source], None)
        layer, account = streamed_layer(source, parts, settings)
        fields, known = sample_of(session.products, layer, purpose.grid)
        health.check_size(url, fields, known, purpose.amplitude)
        warnings, signs = list(account.warnings), source.cleaning.signs
    if source.kind == "shear":
        warnings += health.sign_warnings(url, fields, known, signs)
    elif settings.signs:
        raise problem(url, "is read as convergence, which has no signs. Remove input.signs.")
    return layer, warnings


def _resolution_warnings(pixel: float | None, nside: int | None, purpose: Purpose) -> Iterator[str]:
    grid = purpose.grid
    if not (pixel and grid.pixel_arcmin):
        return

    def held(band: Band, pixel: float, nside: int | None) -> float:
        share = share_resolved(band, grid, pixel)
        if nside and purpose.as_mock_case:  # otherwise, the interpolation is undone
            share *= share_interpolated(band, grid, nside)
        return share

    shares = {band.name: held(band, pixel, nside) for band in purpose.bands}
    if own := purpose.data_nside:  # the data have lost some too
        for band in purpose.bands:
            shares[band.name] /= held(band, healpix.pixel_arcmin(own), own)
    if lossy := {name: share for name, share in shares.items() if share < WARNED}:
        yield (
            f"its pixels of {pixel:.3g}′ are too coarse. Of the signal's variance, they hold about "
            f"{listed_shares(lossy)}, so the mocks lack peaks. Give finer maps, or run with wider "
            "filters."
        )


def _size_warnings(flat: FlatMap, purpose: Purpose) -> Iterator[str]:
    if flat.pixel_arcmin is None and purpose.grid.pixel_arcmin:
        if purpose.needs_scale:
            raise problem(flat.url, "does not give its pixel size. Add --pixel-arcmin")
        yield remark(
            flat.url,
            f"gives no pixel size, so the run's {purpose.grid.pixel_arcmin:.3g}′ is assumed. If "
            "that is wrong, add --pixel-arcmin",
        )
    elif flat.pixel_arcmin and purpose.area_deg2:
        area = flat.arrays["observed"].size * (flat.pixel_arcmin / 60) ** 2
        if area < 0.9 * purpose.area_deg2:
            yield remark(
                flat.url,
                f"covers {area:.3g} deg², and one patch of the run has {purpose.area_deg2:.3g}. It "
                "is repeated or mirrored to fill that, so the mocks do not scatter as real skies "
                "do.",
            )
