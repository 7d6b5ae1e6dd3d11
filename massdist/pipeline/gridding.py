"""The task that puts one patch's data on its grid. All of the patch's cases share the result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from massdist.errors import InputError
from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.denoise import denoise
from massdist.inference.footprint import footprint_of
from massdist.inference.gaps import fill_gaps
from massdist.inference.noise import noise_from_b_mode, noise_from_shapes
from massdist.inference.peaks import countable_pixels
from massdist.inference.shear import Shear
from massdist.inference.signs import sign_evidence
from massdist.kernels import gridding as sums_of
from massdist.pipeline.lookup import interpolate, mask_test, rows_under
from massdist.pipeline.model import Layer, Outcome, Patch
from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, all_vectors
from massdist.store.maps import Maps, load_maps
from massdist.store.products import Products

LEAST_GALAXIES = 30
REPEAT_SAMPLING = 31  # one galaxy in this many is checked for copies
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
    repeated: float = 0.0  # the share of galaxies that are copies of others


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

    def allowed() -> Flags:
        if mask and mask.grid and data.grid and None in (mask.grid.wcs, data.grid.wcs):
            return load_maps(products, mask.keys[0], ["observed"])["observed"]
        return mask_test(products, mask, grid)(vectors)

    if not isinstance(grid, SkyGrid):
        gridded = _from_flat(load_maps(products, data.keys[0]), allowed(), smoothing)
    elif data.nside and data.kind == "convergence" and not _much_finer(data.nside, grid):
        gridded = _from_convergence(*interpolate(products, data, grid), allowed(), smoothing)
    else:
        sums, truths, repeated = _binned(products, data, grid, mask)
        gridded = replace(_from_sums(data, sums, truths, smoothing), repeated=repeated)
    owned = owned_by(patch, vectors)
    rows, countable = gridded.number[owned].sum(), countable_pixels(gridded.footprint, owned)
    if rows < (LEAST_GALAXIES if data.form == "galaxies" else 1) or not countable.any():
        return Outcome({"empty": True, "rows": rows, "rows_inside": 0})
    areas, inside = grid.areas(), owned & gridded.footprint
    facts = {
        "empty": False,
        "wcs": grid.wcs,
        "rows": rows,
        "rows_inside": gridded.number[inside].sum(),
        "area": areas[inside].sum(),
        "counted_area": areas[countable].sum(),
        "noise_guessed": gridded.noise_guessed,
        "repeated": gridded.repeated,
        "signs": _sign_evidence(gridded, smoothing, inside),
    }
    maps = _maps(gridded, denoised) | {"owned": owned}
    if grid.wcs:
        maps["ra"], maps["dec"] = healpix.coordinates(vectors)
    return Outcome(facts, maps)


def _much_finer(nside: int, grid: SkyGrid) -> bool:
    return grid.pixel_arcmin > BINNING_RATIO * healpix.pixel_arcmin(nside)


def _sign_evidence(gridded: Gridded, smoothing: float, area: Flags) -> Floats | None:
    if gridded.sigma is None or gridded.gamma is None or gridded.mirrored is None:
        return None
    if not (gridded.sigma > 0).all():
        raise InputError("every shape here is zero. Check input.columns")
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
    return Gridded(seen, footprint, truth, gamma, gamma.conj(), sigma, "sigma" not in maps)


def _columns_under(
    products: Products, data: Layer, grid: SkyGrid, mask: Layer | None
) -> Iterator[dict[str, Floats]]:
    """Chunk by chunk, the rows that the mask lets through, each with a position and a weight."""
    lets_through = mask_test(products, mask, grid)
    for rows in rows_under(products, data, grid):
        columns = {name: rows[name].astype(float) for name in rows.dtype.names or ()}
        if data.nside:
            centres = healpix.centres(data.nside, rows["pixel"])
            columns["ra"], columns["dec"] = map(np.array, healpix.coordinates(centres))
        if "sigma" in columns or "weight" not in columns:
            columns["weight"] = columns.get("sigma", np.ones(rows.size)) ** -2
        if mask:
            kept = lets_through(healpix.unit_vectors(columns["ra"], columns["dec"]))
            columns = {name: values[kept] for name, values in columns.items()}
        yield columns


def _binned(
    products: Products, data: Layer, grid: SkyGrid, mask: Layer | None
) -> tuple[Floats, Floats | None, float]:
    """The sums of `add_to_grid`, for the data and for any truth, and the share of repeats."""
    sums, truth_sums = np.zeros((*grid.shape, sums_of.SUMS)), None
    sampled = [np.empty(0, complex)]
    for columns in _columns_under(products, data, grid, mask):
        ra, dec, weight = columns["ra"], columns["dec"], columns["weight"]
        places = grid.frame, grid.pixel_radians, ra, dec
        if data.kind == "convergence":
            values = columns["kappa"] + 0j
        elif data.calibration:
            values = data.calibration.shear(columns)
            # Chosen by their own values, so that a copy is chosen whenever its original is.
            chosen = np.flatnonzero((dec * 1e7).astype(np.int32) % REPEAT_SAMPLING == 0)
            sampled.append(ra[chosen] + 1j * dec[chosen] + values[chosen])
        else:
            values = columns["e1"] + 1j * columns["e2"]
        sums_of.add_to_grid(sums, *places, values, weight, data.kind == "shear")
        if "truth" in columns:
            truth_sums = np.zeros_like(sums) if truth_sums is None else truth_sums
            sums_of.add_to_grid(truth_sums, *places, columns["truth"] + 0j, weight, False)
    sample = np.sort(np.concatenate(sampled))
    return sums, truth_sums, np.count_nonzero(sample[1:] == sample[:-1]) / max(sample.size, 1)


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
    return Gridded(number, footprint, truth, values, mirrored, sigma, guessed)
