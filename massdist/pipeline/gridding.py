"""The task that puts one patch's data on its grid. All of the patch's cases share the result."""

from dataclasses import dataclass

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.denoise import denoise
from massdist.inference.detection import footprint_of
from massdist.inference.gaps import fill_gaps
from massdist.inference.noise import noise_from_b_mode, noise_from_shapes
from massdist.inference.peaks import countable_pixels
from massdist.inference.shear import Shear
from massdist.inference.signs import sign_evidence
from massdist.kernels import gridding as sums_of
from massdist.pipeline.lookup import MaskTest, interpolate, mask_test, rows_under
from massdist.pipeline.model import Layer, Outcome, Patch
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, all_vectors
from massdist.store.maps import load_maps
from massdist.store.products import Facts, Products

LEAST_GALAXIES = 30
BINNING_RATIO = 3  # a map with pixels this much finer than the grid's is binned, not interpolated


@dataclass(frozen=True)
class Gridded:
    """`sigma` is infinite where there are no data. `mirrored` is the shear with e2 negated."""

    observed: Flags
    truth: Floats | None = None
    gamma: Complexes | None = None
    mirrored: Complexes | None = None
    sigma: Floats | None = None
    noise_guessed: bool = False


def owned_by(patch: Patch, vectors: Floats) -> Flags:
    if patch.nside is None:
        return np.ones(vectors.shape[:-1], bool)
    return healpix.pixel_of(patch.nside, vectors) == patch.index


def grid_patch(
    products: Products,
    patch: Patch,
    data: Layer,
    mask: Layer | None,
    smoothing: float,
    denoised: bool,
) -> Outcome:
    """`smoothing`, in pixels, is the scale on which the footprint is judged."""
    grid, vectors = patch.grid, all_vectors(patch.grid)
    if mask and mask.grid and data.grid and None in (mask.grid.wcs, data.grid.wcs):
        allowed = load_maps(products, mask.keys[0], ["observed"])["observed"]
    else:
        lets_through = mask_test(products, mask, grid)
        allowed = lets_through(vectors)
    if not isinstance(grid, SkyGrid):
        gridded = _from_flat(load_maps(products, data.keys[0]), allowed, smoothing)
    elif data.nside and data.kind == "convergence" and not _much_finer(data.nside, grid):
        truth, known = interpolate(products, data, grid)
        gridded = Gridded(known & allowed, truth)
    else:
        sums, truth_sums = _binned(products, data, grid, lets_through if mask else None)
        gridded = _from_sums(data, sums, truth_sums, allowed, smoothing)
    owned = owned_by(patch, vectors)
    if not countable_pixels(gridded.observed, owned).any():
        return Outcome({"empty": True})
    return _outcome(patch, gridded, vectors, owned, smoothing, denoised)


def _much_finer(nside: int, grid: SkyGrid) -> bool:
    return grid.pixel_arcmin > BINNING_RATIO * healpix.pixel_arcmin(nside)


def _outcome(
    patch: Patch, gridded: Gridded, vectors: Floats, owned: Flags, smoothing: float, denoised: bool
) -> Outcome:
    observed, grid = gridded.observed, patch.grid
    maps: dict[str, np.ndarray] = {"owned": owned, "observed": observed}
    facts: Facts = {"empty": False, "wcs": grid.wcs, "noise_guessed": gridded.noise_guessed}
    facts |= {"area": grid.areas()[owned & observed].sum(), "signs": None}
    if grid.wcs:
        maps["ra"], maps["dec"] = healpix.coordinates(vectors)
    if (truth := gridded.truth) is not None:
        truth = denoise(truth, observed) if denoised else truth
        # Convergence under the mask still shears its surroundings, so it is kept where known.
        known = observed | (gridded.truth != 0)
        maps["truth"] = known * (truth - truth.mean(where=observed))
    if (sigma := gridded.sigma) is not None:
        assert gridded.gamma is not None and gridded.mirrored is not None
        if not (sigma > 0).all():
            raise InputError("every shape here is zero. Check input.columns")
        given, mirrored = (
            Shear(gamma, sigma, np.isfinite(sigma), footprint=observed)
            for gamma in (gridded.gamma, gridded.mirrored)
        )
        maps |= {"gamma1": given.gamma.real, "gamma2": given.gamma.imag, "sigma": sigma}
        facts["signs"] = sign_evidence(given, mirrored, smoothing, owned & observed)
    return Outcome(facts, maps)


def _from_flat(maps: dict[str, np.ndarray], allowed: Flags, smoothing: float) -> Gridded:
    seen, truth = maps["observed"] & allowed, maps.get("truth")
    if "gamma1" not in maps or not seen.any():
        return Gridded(seen, truth)
    gamma = maps["gamma1"] + 1j * maps["gamma2"]
    if "sigma" in maps:
        sigma = np.where(seen, maps["sigma"], np.inf)
    else:
        weight = maps.get("weight", np.ones(seen.shape))
        sigma = noise_from_b_mode(np.array([gamma.real, gamma.imag]), weight, seen)
    observed = footprint_of(seen, smoothing) & allowed
    return Gridded(observed, truth, gamma, gamma.conj(), sigma, "sigma" not in maps)


def _binned(
    products: Products, data: Layer, grid: SkyGrid, lets_through: MaskTest | None
) -> tuple[Floats, Floats | None]:
    """The sums of `add_to_grid`, for the data and for any truth that comes with them."""
    sums, truth_sums = np.zeros((*grid.shape, sums_of.SUMS)), None

    def add(target: Floats, values: np.ndarray, weight: Floats, spin: bool) -> None:
        arrays = [np.array(array, float) for array in (ra, dec, weight)]
        sums_of.add_to_grid(
            target, grid.frame, grid.pixel_radians, *arrays[:2], values.astype(complex),
            arrays[2], spin,
        )  # fmt: skip

    for rows in rows_under(products, data, grid):
        if data.nside:
            ra, dec = healpix.coordinates(healpix.centres(data.nside, rows["pixel"]))
        else:
            ra, dec = rows["ra"], rows["dec"]
        if lets_through:
            kept = lets_through(healpix.unit_vectors(ra, dec))
            rows, ra, dec = rows[kept], ra[kept], dec[kept]
        names = rows.dtype.names or ()
        weight = rows["weight"] if "weight" in names else np.ones(rows.size)
        if data.kind == "convergence":
            add(sums, rows["kappa"], weight, False)
        elif data.calibration:
            add(sums, data.calibration.shear({name: rows[name] for name in names}), weight, True)
        else:
            weight = rows["sigma"] ** -2 if "sigma" in names else weight
            add(sums, rows["e1"] + 1j * rows["e2"], weight, True)
        if "truth" in names:
            truth_sums = np.zeros_like(sums) if truth_sums is None else truth_sums
            add(truth_sums, rows["truth"], weight, False)
    return sums, truth_sums


def _mean(sums: Floats, first: int) -> Complexes:
    weight = sums[..., sums_of.WEIGHT]
    total: Complexes = sums[..., first] + 1j * sums[..., first + 1]
    return total / np.where(weight > 0, weight, 1)


def _from_sums(
    data: Layer, sums: Floats, truth_sums: Floats | None, allowed: Flags, smoothing: float
) -> Gridded:
    weight, number = sums[..., sums_of.WEIGHT].copy(), sums[..., sums_of.NUMBER].copy()
    seen = number > 0
    if number.sum() < LEAST_GALAXIES:
        return Gridded(np.zeros_like(seen))
    observed, values = footprint_of(seen, smoothing) & allowed, _mean(sums, sums_of.FIRST)
    if data.kind == "convergence":
        return Gridded(observed, fill_gaps(values.real, seen, observed))
    truth, guessed = None, data.form == "healpix" and not data.has_noise
    if truth_sums is not None:
        truth = fill_gaps(_mean(truth_sums, sums_of.FIRST).real, seen, observed)
    if data.form == "galaxies":
        sigma = noise_from_shapes(weight, sums[..., sums_of.SCATTER], number)
    elif guessed:
        sigma = noise_from_b_mode(np.array([values.real, values.imag]), weight, seen)
    else:
        sigma = np.divide(1, np.sqrt(weight), out=np.full(seen.shape, np.inf), where=seen)
    # The order of the rows sets the sums' last bits, which an iterative solver would magnify.
    values, sigma = values.astype("c8").astype(complex), sigma.astype("f4").astype(float)
    return Gridded(observed, truth, values, _mean(sums, sums_of.MIRRORED_FIRST), sigma, guessed)
