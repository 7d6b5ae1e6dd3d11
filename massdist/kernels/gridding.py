"""Projecting galaxies onto a patch, rotating their shapes into it, and summing them."""

import math

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled, inlined, unsigned

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# What `add_to_grid` keeps for each pixel. MIRRORED is the shear with the sign of e2 reversed.
WEIGHT, FIRST, SECOND, MIRRORED_FIRST, MIRRORED_SECOND, SCATTER, NUMBER = range(7)
SUMS = 7
TURNS = np.exp(2j * np.pi * np.arange(256) / 256)
NEARBY, RUN = 0.05, 256  # radians, within which the series below are exact to rounding; and rows


@compiled
def _sines(degrees: Floats, sin: Floats, cos: Floats) -> None:
    """Rows come in order of sky cell, so most lie a small step from the first of their run."""
    for start in range(0, degrees.size, RUN):
        run, first = range(unsigned(start), unsigned(min(start + RUN, sin.size))), degrees[start]
        sin0, cos0, far = math.sin(math.radians(first)), math.cos(math.radians(first)), 0
        for k in run:
            step = (degrees[k] - first) * (math.pi / 180)
            squared = step * step
            sin_step = step * (1 - squared * (1 / 6 - squared * (1 / 120 - squared * (1 / 5040))))
            cos_step = 1 - squared * (
                1 / 2 - squared * (1 / 24 - squared * (1 / 720 - squared * (1 / 40320)))
            )
            sin[k], cos[k] = sin0 * cos_step + cos0 * sin_step, cos0 * cos_step - sin0 * sin_step
            far += squared > NEARBY**2
        if far:
            for k in run:
                sin[k] = math.sin(math.radians(degrees[k]))
                cos[k] = math.cos(math.radians(degrees[k]))


@compiled
def project(
    frame: Floats, pixel: float, shape: tuple[int, int], ra: Floats, dec: Floats
) -> tuple[Floats, NDArray[np.int64], Complexes]:
    """Each galaxy's row and column, its pixel's flat index or −1, and exp(−2iψ).

    `frame` holds the unit vectors of the grid's x axis, y axis and centre; `pixel` is in radians.
    ψ is the angle from local west to the x axis.
    """
    (rows, cols), places = shape, np.empty((2, ra.size))
    index, turns = np.empty(ra.size, np.int64), np.empty(ra.size, np.complex128)
    ax, ay, az = frame[0, 0], frame[0, 1], frame[0, 2]
    bx, by, bz = frame[1, 0], frame[1, 1], frame[1, 2]
    cx, cy, cz = frame[2, 0], frame[2, 1], frame[2, 2]
    sines, scale = np.empty((4, ra.size)), 2 / pixel
    _sines(ra, sines[0], sines[1])
    _sines(dec, sines[2], sines[3])
    for k in range(ra.size):
        sin_lon, cos_lon, z, rho = sines[0, k], sines[1, k], sines[2, k], sines[3, k]
        x, y = rho * cos_lon, rho * sin_lon
        shrink = 1 / (1 + x * cx + y * cy + z * cz)
        along = (x * ax + y * ay + z * az) * shrink
        col = scale * along + cols / 2
        row = scale * (x * bx + y * by + z * bz) * shrink + rows / 2
        places[0, k], places[1, k] = row - 0.5, col - 0.5
        inside = (row >= 0) & (row < rows) & (col >= 0) & (col < cols)
        index[k] = np.int32(np.floor(row) * cols + np.floor(col) if inside else -1.0)
        ex, ey, ez = ax - along * (x + cx), ay - along * (y + cy), az - along * (z + cz)
        west = ex * sin_lon - ey * cos_lon
        north = ez * rho - z * (ex * cos_lon + ey * sin_lon)
        turns[k] = complex(west * west - north * north, -2 * west * north)
    return places, index, turns


@compiled
def add_to_grid(
    sums: Floats, index: NDArray[np.int64], turns: Complexes, values: Complexes, weight: Floats
) -> None:
    """Add weighted and turned values to `sums`, of shape (pixels, SUMS)."""
    for k in range(index.size):
        at = index[k]
        if at < 0:
            continue
        weighted = weight[k] * values[k]
        turned, mirrored = weighted * turns[k], weighted.conjugate() * turns[k]
        sums[at, WEIGHT] += weight[k]
        sums[at, FIRST] += turned.real
        sums[at, SECOND] += turned.imag
        sums[at, MIRRORED_FIRST] += mirrored.real
        sums[at, MIRRORED_SECOND] += mirrored.imag
        sums[at, SCATTER] += weighted.real**2 + weighted.imag**2
        sums[at, NUMBER] += 1


@compiled
def count_close_pairs(places: Floats, close: float) -> tuple[int, int]:
    """The places with a later one within `close`; and the further pairs, within twice that.

    The columns must rise.
    """
    near = far = 0
    for k in range(places.shape[1]):
        other, paired = k + 1, False
        while other < places.shape[1] and places[1, other] - places[1, k] < 2 * close:
            squared = (places[0, other] - places[0, k]) ** 2 + (
                places[1, other] - places[1, k]
            ) ** 2
            paired |= squared < close**2
            far += close**2 <= squared < 4 * close**2
            other += 1
        near += paired
    return near, far


@compiled
def scrambled(bits: np.uint64) -> np.uint64:
    """SplitMix64's mixing step."""
    bits = (bits ^ (bits >> unsigned(30))) * unsigned(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> unsigned(27))) * unsigned(0x94D049BB133111EB)
    return bits ^ (bits >> unsigned(31))


@compiled
def add_to_apertures(
    sums: Floats,
    centres: Floats,
    sigmas: Floats,
    reach: float,
    places: Floats,
    weight: Floats,
    shear: Complexes,
    variance: Floats,
) -> None:
    """Add Σ w·Q·γ_t, Σ w·Q and Σ w²·Q²·variance to each row of `sums`, out to `reach` sigmas.

    Q is the filter of the shear that smooths κ by a Gaussian. `centres` and `places` are (2, n).
    """
    cell = reach * sigmas.max()
    low_row, low_col = centres[0].min() - 2 * cell, centres[1].min() - 2 * cell
    rows = int((centres[0].max() - low_row) / cell) + 4
    cols = int((centres[1].max() - low_col) / cell) + 4
    first, following = np.full((rows, cols), -1), np.empty(sigmas.size, np.int64)
    for n in range(sigmas.size):  # a linked list of the centres in each cell
        i, j = int((centres[0, n] - low_row) / cell), int((centres[1, n] - low_col) / cell)
        following[n], first[i, j] = first[i, j], n
    for k in range(weight.size):
        row, col = (places[0, k] - low_row) / cell, (places[1, k] - low_col) / cell
        if not (1 <= row < rows - 1 and 1 <= col < cols - 1):
            continue
        for near in range(9):
            n = first[int(row) + near // 3 - 1, int(col) + near % 3 - 1]
            while n >= 0:
                y, x = places[0, k] - centres[0, n], places[1, k] - centres[1, n]
                squared = x * x + y * y
                half = squared / (2 * sigmas[n] ** 2)
                if 1e-6 < half < reach * reach / 2:
                    share = weight[k] * (1 - (1 + half) * math.exp(-half)) / half
                    along = shear[k].real * (y * y - x * x) - shear[k].imag * 2 * x * y
                    sums[n, 0] += share * along / squared
                    sums[n, 1] += share
                    sums[n, 2] += share * share * variance[k]
                n = following[n]


@inlined
def _turned(shape: complex, identity: np.uint64, key: np.uint64) -> complex:
    return shape * TURNS[scrambled(identity + key) >> unsigned(56)]


@compiled
def add_turned(
    sums: Floats,
    index: NDArray[np.int64],
    weight: Floats,
    shapes: Complexes,
    identity: NDArray[np.uint64],
    key: np.uint64,
) -> None:
    """Add each shape, turned at random, to `sums`, of shape (pixels, 3)."""
    for k in range(index.size):
        shape = _turned(shapes[k], identity[k], key)
        first, second = weight[k] * shape.real, weight[k] * shape.imag
        sums[index[k], 0] += first
        sums[index[k], 1] += second
        sums[index[k], 2] += first * first + second * second


@compiled
def add_lensed(
    sums: Floats,
    index: NDArray[np.int64],
    sample: NDArray[np.int64],
    weight: Floats,
    shapes: Complexes,
    identity: NDArray[np.uint64],
    key: np.uint64,
    shear: Complexes,
    kappa: Floats,
    least_divisor: float,
    depth: NDArray[np.int64],
    mix: Floats,
    gains: Floats,
) -> None:
    """Add each shape, turned at random and then sheared, to `sums`, of shape (samples, pixels, 3).

    A galaxy feels each plane of `shear` (pixels, planes) by the row of `mix` for its `depth`. If
    `kappa` has those planes too, what it feels is the reduced shear. It shows that times its
    sample's gain.
    """
    for k in range(index.size):
        felt, divisor = 0j, 1.0
        for plane in range(shear.shape[1]):
            felt += mix[depth[k], plane] * shear[index[k], plane]
        for plane in range(kappa.shape[1]):
            divisor -= mix[depth[k], plane] * kappa[index[k], plane]
        if kappa.shape[1]:
            felt *= 1 / max(divisor, least_divisor)
        shape = _turned(shapes[k], identity[k], key) + gains[sample[k]] * felt
        first, second = weight[k] * shape.real, weight[k] * shape.imag
        sums[sample[k], index[k], 0] += first
        sums[sample[k], index[k], 1] += second
        sums[sample[k], index[k], 2] += first * first + second * second


@compiled
def identities(ra: Floats, dec: Floats) -> NDArray[np.uint64]:
    """A number for each galaxy that every patch agrees on."""
    along, up, out = ra.view(np.uint64), dec.view(np.uint64), np.empty(ra.size, np.uint64)
    for k in range(out.size):
        out[k] = scrambled(scrambled(along[k]) + up[k])
    return out
