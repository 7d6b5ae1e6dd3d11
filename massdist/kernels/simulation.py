"""The loops that draw a physical sky. Maps have their sources along the last axis."""

import math

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled, inlined, unsigned
from massdist.kernels.gridding import scrambled

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Spectra = NDArray[np.complex64]


@inlined
def _uniform(bits: np.uint64, shift: int) -> float:
    """Between 0 and 1, from 21 of the bits."""
    return (((bits >> unsigned(shift)) & unsigned(2**21 - 1)) + 0.5) / 2**21


@compiled
def place_halos(density: Floats, bias: Floats, key: np.uint64) -> Floats:
    """Each halo's (row, col), as shares of the sides, with a chance ∝ exp(bias · density).

    Random places arrive one after another, and the winner has the least time of arrival over its
    chance. Unlike rejection, that leaves most halos in place when the density changes a little.
    """
    rows, cols = density.shape
    places, highest = np.empty((2, bias.size)), density.max()
    for halo in range(bias.size):
        bits, arrival, best = scrambled(key + unsigned(halo)), 0.0, np.inf
        while True:
            bits = scrambled(bits + key)
            arrival -= math.log(_uniform(bits, 0))
            if arrival >= best:
                break
            down, along = _uniform(bits, 21), _uniform(bits, 42)
            here = density[int(down * rows + 0.5) % rows, int(along * cols + 0.5) % cols]
            score = arrival * math.exp(bias[halo] * (highest - here))
            if score < best:
                best, places[0, halo], places[1, halo] = score, down, along
    return places


@compiled
def add_points(
    maps: NDArray[np.float32],
    places: Floats,
    fineness: Floats,
    mass: Floats,
    kind: Ints,
    heights: Floats,
) -> None:
    """Share each halo's `mass` · `heights[kind]` among the four cells about it.

    `fineness` is how many of the cells span a pixel, down and along.
    """
    rows, cols, sources = maps.shape
    wanted = np.array([own.any() for own in heights])
    for halo in range(mass.size):
        if not wanted[kind[halo]]:
            continue
        row, col = fineness[0] * places[0, halo], fineness[1] * places[1, halo]
        top, left = int(row), int(col)
        down, along = row - top, col - left
        bottom, right = (top + 1) % rows, (left + 1) % cols
        for source in range(sources):
            height = mass[halo] * heights[kind[halo], source]
            maps[top, left, source] += height * (1 - down) * (1 - along)
            maps[top, right, source] += height * (1 - down) * along
            maps[bottom, left, source] += height * down * (1 - along)
            maps[bottom, right, source] += height * down * along


@compiled
def add_modes(
    spectra: Spectra, modes: Spectra, ring: NDArray[np.int16], amplitudes: NDArray[np.float32]
) -> None:
    """Add each mode to every source's spectrum, times `amplitudes[ring, source]`."""
    for row in range(modes.shape[0]):
        for col in range(modes.shape[1]):
            mode, own = modes[row, col], ring[row, col]
            for source in range(spectra.shape[2]):
                spectra[row, col, source] += mode * amplitudes[own, source]


@compiled
def filter_modes(spectra: Spectra, response: NDArray[np.float32]) -> None:
    """Multiply every source's spectrum by the `response` of each mode."""
    for row in range(response.shape[0]):
        for col in range(response.shape[1]):
            for source in range(spectra.shape[2]):
                spectra[row, col, source] *= response[row, col]
