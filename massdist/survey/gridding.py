"""The task that puts one patch's data on its grid. All of the patch's cases share the result."""

from dataclasses import dataclass, field, replace

import numpy as np

from massdist.engine.tasks import Array, Outcome, Request
from massdist.errors import InputError
from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.filters.signs import sign_evidence
from massdist.inference.peaks import countable_pixels
from massdist.inference.preparation.denoise import denoise
from massdist.inference.preparation.footprint import footprint_of
from massdist.inference.preparation.gaps import fill_gaps
from massdist.inference.preparation.noise import noise_from_b_mode, noise_from_shapes
from massdist.inference.shear import Shear
from massdist.kernels import gridding as sums_of
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, all_vectors
from massdist.store.dependencies import GridChecksums, grid_checksums
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products
from massdist.survey.compiled_task import CompiledTask
from massdist.survey.galaxies import placed_rows
from massdist.survey.layers import Layer, interpolate, mask_test
from massdist.survey.losses import LossCounter, Losses
from massdist.survey.patches import Patch, owned_by

LEAST_GALAXIES = 30
BINNING_RATIO = 3  # a map with pixels this much finer than the grid's is binned, not interpolated


@dataclass(frozen=True)
class Gridded:
    """`number` counts each pixel's rows. `mirrored` is the shear with e2 negated.

    A mask removes data. It shapes the `footprint` only where its holes outsize the smoothing.
    """

    number: np.ndarray
    footprint: Flags
    truth: Floats | None = None
    gamma: Complexes | None = None
    mirrored: Complexes | None = None
    sigma: Floats | None = None
    noise_guessed: bool = False
    losses: Losses = field(default_factory=Losses)


@dataclass(frozen=True)
class GridFacts:
    """`rows` are those that the patch owns, and areas are in deg². `signs` is their evidence."""

    empty: bool
    rows: float
    losses: Losses
    rows_inside: float = 0
    wcs: str | None = None
    area: float = 0.0
    counted_area: float = 0.0
    noise_guessed: bool = False
    signs: Array | None = None
    checksums: GridChecksums = field(default_factory=dict)


@dataclass(frozen=True)
class GridPatch(CompiledTask[GridFacts]):
    kind, version, shared = "grid", 3, True

    patch: Patch
    data: Layer
    mask: Layer | None
    smoothing: float  # in pixels: the scale on which the footprint is judged
    denoised: bool

    @property
    def interpolates(self) -> bool:
        """Whether the data are a HEALPix convergence that is too coarse to be binned."""
        nside, pixel = self.data.nside, self.patch.grid.pixel_arcmin
        if not (nside and pixel and self.data.kind == "convergence"):
            return False
        return pixel <= BINNING_RATIO * healpix.pixel_arcmin(nside)

    def _gridded(self, products: Products, vectors: Floats) -> Gridded:
        grid, data, mask, smoothing = self.patch.grid, self.data, self.mask, self.smoothing

        def allowed() -> Flags:
            if mask and mask.grid and data.grid and None in (mask.grid.wcs, data.grid.wcs):
                return load_maps(products, mask.keys[0], ["observed"])["observed"] != mask.marks_bad
            return mask_test(products, mask)(vectors)

        if not isinstance(grid, SkyGrid):
            maps, kept = load_maps(products, data.keys[0]), allowed()
            gridded, lost = _from_flat(maps, kept, smoothing), maps["observed"] & ~kept
        elif self.interpolates:
            (kappa, known), kept = interpolate(products, data, grid), allowed()
            gridded, lost = _from_convergence(kappa, known, kept, smoothing), known & ~kept
        else:
            sums, truths, tally = _binned(products, data, self.patch, mask)
            gridded = _from_sums(data, sums, truths, smoothing)
            return replace(gridded, losses=tally.losses(gridded.number, allowed, smoothing))
        lost &= owned_by(self.patch, vectors)
        return replace(gridded, losses=Losses(lost.sum(), grid.areas()[lost].sum()))

    def run(self, products: Products) -> Outcome[GridFacts]:
        grid, vectors = self.patch.grid, all_vectors(self.patch.grid)
        gridded, owned = self._gridded(products, vectors), owned_by(self.patch, vectors)
        rows, countable = gridded.number[owned].sum(), countable_pixels(gridded.footprint, owned)
        if rows < (LEAST_GALAXIES if self.data.form == "galaxies" else 1) or not countable.any():
            return Outcome(GridFacts(True, rows, gridded.losses))
        areas, inside = grid.areas(), owned & gridded.footprint
        facts = GridFacts(
            empty=False,
            rows=rows,
            losses=gridded.losses,
            rows_inside=gridded.number[inside].sum(),
            wcs=grid.wcs,
            area=areas[inside].sum(),
            counted_area=areas[countable].sum(),
            noise_guessed=gridded.noise_guessed,
            signs=_sign_evidence(gridded, self.smoothing, inside),
        )
        maps = _maps(gridded, self.denoised) | {"owned": owned}
        if grid.wcs:
            maps["ra"], maps["dec"] = healpix.coordinates(vectors)
        return Outcome(replace(facts, checksums=grid_checksums(maps)), maps)


@dataclass(frozen=True)
class GridBins(GridPatch):
    """Of some redshift bins. Alone, a sparse one would blur the survey's edges and holes."""

    def _gridded(self, products: Products, vectors: Floats) -> Gridded:
        own, occupied = super()._gridded(products, vectors), np.zeros(vectors.shape[:-1], bool)
        assert isinstance(self.patch.grid, SkyGrid)
        everyone = replace(self.data, chosen=(), bins=(), calibration=None)
        for rows in placed_rows(products, everyone, self.patch.grid, self.mask):
            occupied.ravel()[rows.index[rows.index >= 0]] = True
        return replace(own, footprint=own.footprint & footprint_of(occupied, self.smoothing))


def gridding_request(
    patch: Patch, data: Layer, mask: Layer | None, smoothing: float, denoised: bool
) -> Request[GridFacts]:
    # A convergence's footprint does not follow the smoothing, so changing that solves no new MAP.
    smoothing = smoothing if data.kind == "shear" else 1.0
    task = (GridBins if data.chosen else GridPatch)(patch, data, mask, smoothing, denoised)
    return Request(task, task.key(str(patch.index)), "maps", 0.1)


def _sign_evidence(gridded: Gridded, smoothing: float, area: Flags) -> Floats | None:
    if gridded.sigma is None or gridded.gamma is None or gridded.mirrored is None:
        return None
    if not (gridded.sigma > 0).all():
        raise InputError("every shape here is the same. Check input.columns")
    given, mirrored = (
        Shear(gamma, gridded.sigma, gridded.number > 0, footprint=gridded.footprint)
        for gamma in (gridded.gamma, gridded.mirrored)
    )
    return sign_evidence(given, mirrored, smoothing, area)


def _maps(gridded: Gridded, denoised: bool) -> Maps:
    footprint, seen = gridded.footprint, gridded.number > 0
    maps: Maps = {"observed": footprint}
    if (truth := gridded.truth) is not None:
        # Convergence under the mask still shears its surroundings, so it is kept where known.
        known = footprint | (truth != 0)
        truth = denoise(truth, footprint) if denoised else truth
        maps["truth"] = known * (truth - truth.mean(where=footprint))
    if gridded.sigma is None or gridded.gamma is None:
        return maps | {"sampled": seen & footprint}
    gamma = gridded.gamma * seen
    return maps | {"gamma1": gamma.real, "gamma2": gamma.imag, "sigma": gridded.sigma}


def _from_convergence(kappa: Floats, known: Flags, allowed: Flags, smoothing: float) -> Gridded:
    footprint = footprint_of(known & allowed, smoothing)
    return Gridded(known & allowed, footprint, fill_gaps(kappa, known, footprint))


def _from_flat(maps: Maps, allowed: Flags, smoothing: float) -> Gridded:
    seen = maps["observed"] & allowed
    if not seen.any():
        return Gridded(seen, seen)
    if "gamma1" not in maps:
        return _from_convergence(maps["truth"], maps["observed"], allowed, smoothing)
    gamma, footprint = maps["gamma1"] + 1j * maps["gamma2"], footprint_of(seen, smoothing)
    truth = fill_gaps(maps["truth"], maps["observed"], footprint) if "truth" in maps else None
    if "sigma" in maps:
        sigma = np.where(seen, maps["sigma"], np.inf)
    else:
        sigma = noise_from_b_mode(gamma, maps.get("weight", np.ones(seen.shape)) * seen, smoothing)
    return Gridded(
        number=seen,
        footprint=footprint,
        truth=truth,
        gamma=gamma,
        mirrored=gamma.conj(),
        sigma=sigma,
        noise_guessed="sigma" not in maps,
    )


def _by_pixel(sums: Floats) -> Floats:
    return sums.reshape(-1, sums_of.SUMS)


def _binned(
    products: Products, data: Layer, patch: Patch, mask: Layer | None
) -> tuple[Floats, Floats | None, LossCounter]:
    """The sums of `add_to_grid`, for the data and for any truth, and what was left out."""
    assert isinstance(patch.grid, SkyGrid)
    sums, truth_sums, tally = np.zeros((*patch.grid.shape, sums_of.SUMS)), None, LossCounter(patch)
    for rows in placed_rows(products, data, patch.grid, mask, tally.removed):
        if data.form == "galaxies" and not data.apart_arcsec:
            tally.watch(rows)
        sums_of.add_to_grid(_by_pixel(sums), rows.index, rows.turns, rows.values, rows.weight)
        if "truth" in rows.columns:
            truth_sums = np.zeros_like(sums) if truth_sums is None else truth_sums
            truth, unturned = rows.columns["truth"] + 0j, np.ones_like(rows.values)
            sums_of.add_to_grid(_by_pixel(truth_sums), rows.index, unturned, truth, rows.weight)
    return sums, truth_sums, tally


def _mean(sums: Floats, first: int) -> Complexes:
    weight = sums[..., sums_of.WEIGHT]
    total: Complexes = sums[..., first] + 1j * sums[..., first + 1]
    return total / np.where(weight > 0, weight, 1)


def _from_sums(data: Layer, sums: Floats, truth_sums: Floats | None, smoothing: float) -> Gridded:
    weight, number = sums[..., sums_of.WEIGHT].copy(), sums[..., sums_of.NUMBER].copy()
    if not (seen := number > 0).any():
        return Gridded(number, seen)
    footprint, values = footprint_of(seen, smoothing), _mean(sums, sums_of.FIRST)
    if data.kind == "convergence":
        # A mock observes the whole footprint, and not only where this input happens to have rows.
        return Gridded(
            np.maximum(number, footprint), footprint, fill_gaps(values.real, seen, footprint)
        )
    truth, guessed = None, data.form == "healpix" and not data.has_noise
    if truth_sums is not None:
        truth = fill_gaps(_mean(truth_sums, sums_of.FIRST).real, seen, footprint)
    if data.form == "galaxies":
        sigma = noise_from_shapes(weight, sums[..., sums_of.SCATTER], number)
    elif guessed:
        sigma = noise_from_b_mode(values, weight, smoothing)
    else:
        sigma = np.divide(1, np.sqrt(weight), out=np.full(seen.shape, np.inf), where=seen)
    # The order of the rows sets the sums' last bits, which an iterative solver would magnify.
    values, sigma = values.astype("c8").astype(complex), sigma.astype("f4").astype(float)
    mirrored = _mean(sums, sums_of.MIRRORED_FIRST)
    return Gridded(
        number=number,
        footprint=footprint,
        truth=truth,
        gamma=values,
        mirrored=mirrored,
        sigma=sigma,
        noise_guessed=guessed,
    )
