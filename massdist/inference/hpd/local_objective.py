"""The wavelet transform and the objective for a change confined to a small block of pixels."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import csr_array

from massdist.inference.arrays import Floats, Ints, Shape
from massdist.inference.fourier import to_map, to_spectrum
from massdist.inference.priors.fit import Fit
from massdist.inference.priors.sparse import SparsePrior
from massdist.inference.priors.wavelets import Wavelets


@dataclass(frozen=True)
class Block:
    """A rectangle of pixels. It wraps round the map's edges."""

    top: int
    left: int
    rows: int
    cols: int

    def moved(self, rows: int, cols: int) -> "Block":
        return Block(self.top + rows, self.left + cols, self.rows, self.cols)

    def index(self, shape: Shape) -> tuple[Ints, Ints]:
        rows, cols = self.top + np.arange(self.rows), self.left + np.arange(self.cols)
        return rows[:, None] % shape[0], cols[None, :] % shape[1]


@lru_cache(maxsize=128)
def _level_matrix(wavelets: Wavelets, size: int) -> csr_array:
    """One level of the transform along an axis."""
    (taps, shift), half = wavelets.filters, size // 2
    band, output, tap = np.indices((2, half, taps.shape[1])).reshape(3, -1)
    leftover = np.arange(2 * half, size)
    rows = np.concatenate([band * half + output, leftover])
    cols = np.concatenate([(2 * output + tap - shift) % (2 * half), leftover])
    values = np.concatenate([taps[band, tap], np.ones(leftover.size)])
    return csr_array((values, (rows, cols)), shape=(size, size))


@lru_cache(maxsize=512)
def _axis_response(wavelets: Wavelets, size: int, start: int, length: int) -> tuple[Floats, Ints]:
    """For each level, the matrix from a run of pixels to the coefficients that it touches.

    Levels are padded to one height with rows of zeros, whose position is −1.
    """
    slab, found = np.zeros((size, length)), []
    slab[(start + np.arange(length)) % size, np.arange(length)] = 1
    for level in range(wavelets.levels):
        slab = _level_matrix(wavelets, size >> level) @ slab[: size >> level]
        touched = np.flatnonzero(slab.any(axis=1))
        found.append((slab[touched], touched))
    height = max(touched.size for _, touched in found)
    matrices, positions = np.zeros((len(found), height, length)), np.full((len(found), height), -1)
    for level, (matrix, touched) in enumerate(found):
        matrices[level, : touched.size], positions[level, : touched.size] = matrix, touched
    return matrices, positions


class CoefficientWindow:
    """Ψ† for maps that are zero outside `block`, giving only the coefficients at `indices`."""

    def __init__(self, wavelets: Wavelets, block: Block) -> None:
        height, width = wavelets.shape
        self._down, rows = _axis_response(wavelets, height, block.top % height, block.rows)
        self._across, cols = _axis_response(wavelets, width, block.left % width, block.cols)
        row_scale, col_scale = wavelets.axis_scales
        scale = np.minimum(row_scale[rows][:, :, None], col_scale[cols][:, None, :])
        # A level's smooth corner is split again by the next, so only the last one's is kept.
        final = np.minimum(scale, wavelets.levels - 1) == np.arange(wavelets.levels)[:, None, None]
        self._kept = final & (rows >= 0)[:, :, None] & (cols >= 0)[:, None, :]
        self.indices = (rows[:, :, None] * width + cols[:, None, :])[self._kept]
        self.scales = scale[self._kept]

    def analyse(self, values: Floats) -> Floats:
        return (self._down @ values @ self._across.mT)[self._kept]

    def synthesise(self, coefficients: Floats) -> Floats:
        """The adjoint of `analyse`: the block's part of Ψc."""
        stack = np.zeros(self._kept.shape)
        stack[self._kept] = coefficients
        return (self._down.mT @ stack @ self._across).sum(axis=0)


class WholeMap:
    """A `Window` that uses the full transform, for a block too large to gain from its own."""

    def __init__(self, wavelets: Wavelets, block: Block) -> None:
        self._wavelets, self._index = wavelets, block.index(wavelets.shape)
        self.scales = wavelets.scales().ravel()
        self.indices = np.arange(self.scales.size)

    def analyse(self, values: Floats) -> Floats:
        image = np.zeros(self._wavelets.shape)
        image[self._index] = values
        return self._wavelets.analyse(image).ravel()

    def synthesise(self, coefficients: Floats) -> Floats:
        return self._wavelets.synthesise(coefficients.reshape(self._wavelets.shape))[self._index]


def window_for(wavelets: Wavelets, block: Block) -> CoefficientWindow | WholeMap:
    """The cheaper of the two: a window's matrices cost the cube of its side."""
    small = max(block.rows, block.cols) ** 3 <= 4 * wavelets.shape[0] * wavelets.shape[1]
    return (CoefficientWindow if small else WholeMap)(wavelets, block)


class LocalObjective:
    """h(base + change) for many small changes to one map.

    An orthonormal prior and a white-noise data term are updated where the change touches them.
    Any other term is evaluated in full.
    """

    def __init__(self, fit: Fit, base: Floats) -> None:
        self._prior, self._likelihood, self._base = fit._prior, fit._likelihood, base
        self._misfit = self._likelihood.value(base)
        if isinstance(self._prior, SparsePrior):
            self._packed = self._prior.wavelets.analyse(base)
            self._penalty = self._prior.norm(self._packed)
        else:
            self._penalty = self._prior.penalty(base)
        self._mean = base.mean()
        self.at_base = self._misfit + self._penalty

    def __call__(self, block: Block, change: Floats) -> float:
        return self.penalty(block, change) + self.misfit(block, change)

    def _in_full(self, term: Callable[[Floats], float], block: Block, change: Floats) -> float:
        index = block.index(self._base.shape)
        before = self._base[index]
        self._base[index] = before + change
        try:
            return term(self._base)
        finally:
            self._base[index] = before

    def penalty(self, block: Block, change: Floats) -> float:
        if not isinstance(self._prior, SparsePrior):
            return self._in_full(self._prior.penalty, block, change)
        window = window_for(self._prior.wavelets, block)
        before = self._packed.ravel()[window.indices]
        growth = np.abs(before + window.analyse(change)) - np.abs(before)
        return self._penalty + float(self._prior.mu[window.scales] @ growth)

    @cached_property
    def _penalty_slope(self) -> Floats:
        if isinstance(self._prior, SparsePrior):
            row_scale, table = self._prior.weights
            return self._prior.wavelets.synthesise(np.copysign(table[row_scale], self._packed))
        slope = np.zeros(self._base.shape)
        self._prior.penalty_adding_gradient(self._base, slope)
        return slope

    def least_penalty(self, block: Block, change: Floats) -> float:
        """A cheap lower bound on `penalty`: a convex function lies above its tangent."""
        slope = self._penalty_slope[block.index(self._base.shape)]
        return self._penalty + float(np.vdot(slope, change))

    def misfit(self, block: Block, change: Floats) -> float:
        precision = self._likelihood.white_precision
        if precision is None:
            return self._in_full(self._likelihood.value, block, change)
        index = block.index(self._base.shape)
        residual = self._base[index] - self._mean - self._likelihood.kaiser_squires[index]
        growth = np.vdot(change, 2 * residual + change) - change.sum() ** 2 / self._base.size
        return self._misfit + precision * float(growth) / 2

    def misfit_at_every_shift(self, block: Block, change: Floats) -> Floats:
        """Entry [y, x] is `misfit(block.moved(y, x), change)`.

        Moving a change moves its shear, so the term's linear and quadratic parts are correlations.
        """
        likelihood, placed = self._likelihood, np.zeros(self._base.shape)
        placed[block.index(placed.shape)] = change
        power = np.square(likelihood.operator.forward(placed)).sum(axis=0) / 2
        gradient = likelihood.value_and_gradient(self._base)[1]
        modes = to_spectrum(gradient) * to_spectrum(placed).conj()
        modes += to_spectrum(likelihood.precision) * to_spectrum(power).conj()
        return self._misfit + to_map(modes, placed.shape)
