"""One draw of a cosmology's matter, and the convergence that it gives to each sample of sources.

One seed gives the same halos whatever the sources, and a sky that changes only a little with the
cosmology. The difference between two cosmologies is then far less noisy than either.
"""

import math
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from massdist.forward.simulator.halo_model import Frame, Slab, rings_of, slabs_of
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Ints, Shape
from massdist.kernels import simulation as kernels
from massdist.physics.cosmology import Cosmology
from massdist.physics.matter import LOG_MASS_EDGES, MASS_STEP, MASSES
from massdist.physics.slabs import slab_edges

CELLS_PER_WIDTH = 1.5  # a wide Gaussian needs no finer grid than this
STREAMS = (1, 2, 3)  # of a slab's random numbers: for its density, its halos, and their depths


@dataclass(frozen=True, eq=False)
class DrawnHalos:
    """By slab, and heaviest first in each. `places` are rows and columns."""

    mass: Floats
    z: Floats
    concentration: Floats
    places: Floats
    kind: Ints  # the slab and the bin of mass, as one number


def draw_universe(
    cosmology: Cosmology,
    frame: Frame,
    weights: Floats,
    rng: np.random.Generator,
    *,
    pixel_averaged: bool,
) -> tuple[Floats, DrawnHalos]:
    """A map of zero mean for each row of `weights`, which are `slab_weights`; and the halos.

    A map has the cosmology's own power up to the Nyquist frequency, unless it is `pixel_averaged`.
    """
    seed = int(rng.integers(2**63))
    slabs = slabs_of(cosmology, frame)[: 1 + np.flatnonzero(weights.any(axis=0)).max(initial=0)]
    ky, kx = fourier.frequencies(frame.shape)
    spectra = _gaussian_rest(frame, slabs, weights, np.random.default_rng(seed))
    found = []
    for number, slab in enumerate(slabs):
        streams = [np.random.default_rng([seed, number, stream]) for stream in STREAMS]
        density = _add_smooth_part(spectra, frame, slab, weights[:, number], streams[0])
        found.append(_halos_in(cosmology, frame, number, density, streams[1:]))
    halos = DrawnHalos(*(np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)))
    _add_halos(spectra, frame, halos, slabs, weights)
    spectra[0, 0] = 0
    if pixel_averaged:
        kernels.filter_modes(spectra, (np.sinc(ky) * np.sinc(kx)).astype(np.float32))
    maps = fft.c2r(spectra, (0, 1), lastsize=frame.shape[1], forward=False, inorm=2)
    return np.ascontiguousarray(np.moveaxis(maps, -1, 0), dtype=float), halos


def _gaussian_rest(
    frame: Frame, slabs: list[Slab], weights: Floats, rng: np.random.Generator
) -> np.ndarray:
    """The spectra of all the slabs' together, which needs only one white noise for each map."""
    felt, rests = weights[:, : len(slabs)], np.array([slab.rest for slab in slabs])
    variances, axes = np.linalg.eigh(np.einsum("as,bs,sr->rab", felt, felt, rests**2))
    # Of all the square roots, the symmetric one changes least with the cosmology.
    roots = (axes * np.sqrt(np.maximum(variances, 0))[:, None]) @ axes.swapaxes(1, 2)
    ring = rings_of(frame, frame.shape)
    spectra = np.zeros((*ring.shape, len(weights)), np.complex64)
    for amplitudes in np.ascontiguousarray(roots.swapaxes(0, 1), np.float32):
        kernels.add_modes(spectra, _white_modes(frame, rng), ring, amplitudes)
    return spectra


def _white_modes(frame: Frame, rng: np.random.Generator) -> np.ndarray:
    """The spectrum of a map of unit white noise, without the transform."""
    rows, cols = frame.shape
    parts = rng.standard_normal((rows, cols // 2 + 1, 2), np.float32)
    parts *= math.sqrt(rows * cols / 2)
    # These columns are their own mirror images, so a real map keeps half of their power.
    parts[:, [0] if cols % 2 else [0, -1]] *= math.sqrt(2)
    return parts.view(np.complex64)[..., 0]


def _add_smooth_part(
    spectra: np.ndarray, frame: Frame, slab: Slab, weights: Floats, rng: np.random.Generator
) -> Floats:
    """Returns the density that it follows, on the slab's own cells."""
    coarseness = math.sqrt(math.prod(frame.shape) / math.prod(slab.cells))
    white = fft.r2c(rng.standard_normal(slab.cells, np.float32))
    white[0, 0], ring = 0, rings_of(frame, slab.cells)
    smooth = white * (coarseness * slab.smooth).astype(np.float32)[ring]
    _add_coarse(spectra, frame, smooth[..., None] * weights.astype(np.float32), slab.cells)
    return fourier.to_map(white * (slab.density / coarseness)[ring], slab.cells)


def _add_coarse(spectra: np.ndarray, frame: Frame, modes: np.ndarray, cells: Shape) -> None:
    """Add the spectra of a coarser grid over the same map, without its Nyquist frequencies."""
    if cells == frame.shape:
        spectra += modes
        return
    down, along = ((side + 1) // 2 for side in cells)
    spectra[:down, :along] += modes[:down, :along]
    spectra[1 - down :, :along] += modes[1 - down :, :along]


def _halos_in(
    cosmology: Cosmology,
    frame: Frame,
    number: int,
    density: Floats,
    streams: list[np.random.Generator],
) -> tuple[np.ndarray, ...]:
    """The fields of `DrawnHalos`. They are a Poisson process in the number of heavier halos."""
    slab = slabs_of(cosmology, frame)[number]
    heavier = np.append(0.0, np.cumsum(slab.halos[::-1]))
    enough = int(heavier[-1] + 8 * math.sqrt(heavier[-1]) + 20)
    for_halos, for_depths = streams
    key = for_halos.integers(2**64, dtype=np.uint64)
    ranks = np.cumsum(for_halos.standard_exponential(enough))
    log_mass = np.interp(ranks[ranks < heavier[-1]], heavier, LOG_MASS_EDGES[::-1])
    mass_bin = ((log_mass - LOG_MASS_EDGES[0]) / MASS_STEP).astype(int)

    depths = np.linspace(slab_edges()[number], slab_edges()[number + 1], 9)
    volumes = cosmology.comoving_distance(depths) ** 3
    z = np.interp(for_depths.uniform(volumes[0], volumes[-1], log_mass.size), volumes, depths)
    places = kernels.place_halos(density, slab.bias[mass_bin], key) * np.c_[list(frame.shape)]
    return 10**log_mass, z, slab.concentration[mass_bin], places, number * len(MASSES) + mass_bin


def _add_halos(
    spectra: np.ndarray, frame: Frame, halos: DrawnHalos, slabs: list[Slab], weights: Floats
) -> None:
    """All the halos share a few Gaussians, so the transforms do not grow with slabs or masses."""
    profiles = np.concatenate([slab.profiles for slab in slabs])
    felt = np.repeat(weights.T[: len(slabs)], len(MASSES), axis=0)
    present = np.bincount(halos.kind, minlength=len(profiles)) > 0
    for width, shares in zip(frame.widths, profiles.T, strict=True):
        if not shares[present].any():
            continue
        cells = frame.cells_of(width / CELLS_PER_WIDTH)
        fineness = np.divide(cells, frame.shape)
        points = np.zeros((*cells, len(weights)), np.float32)
        heights = shares[:, None] * felt
        kernels.add_points(points, halos.places, fineness, halos.mass, halos.kind, heights)
        modes, (ky, kx) = fft.r2c(points, axes=(0, 1)), fourier.frequencies(cells)
        response = _response(ky, width * fineness[0]) * _response(kx, width * fineness[1])
        kernels.filter_modes(modes, response)
        _add_coarse(spectra, frame, modes, cells)


def _response(frequency: Floats, width: float) -> np.ndarray:
    """Along one axis: a Gaussian, over the power that sharing a point among pixels has left."""
    kept = 1 - 2 / 3 * np.sin(math.pi * frequency) ** 2
    gaussian = np.exp(-2 * (math.pi * width * frequency) ** 2)
    # Denormal numbers would slow every later step.
    return np.where(gaussian > 1e-7, gaussian / np.sqrt(kept), 0).astype(np.float32)
