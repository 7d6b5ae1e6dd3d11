"""The field posterior's model, and its energy: minus the log posterior, with its gradient.

g is a Gaussian field of unit variance and power ∝ exp(b·x − c·x²), x = ln(k / PIVOT). A lens plane
then has

    κ ∝ blur ∗ [(1 − f)·g + f·exp(s·g − s²/2) / √(exp(s²) − 1)]

with a Gaussian blur, which gives halos a core and lets the spectrum end. The amplitude is the rms
of the part of κ that is linear in g, after smoothing by `AMPLITUDE_ARCMIN` or by a pixel.

Each redshift bin sees a weighted sum of the planes. They are independent and share the parameters,
except that ln amplitude, ln s and the slope of κ's spectrum each change in step with the plane's
depth, by the `TILTS`. A single map is the case of one bin and one plane, which has no tilts.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.priors.spectrum import effective_noise
from massdist.inference.shear import Likelihood, Shear, shear_kernel
from massdist.kernels import field as kernels
from massdist.kernels.field import Modes, Singles
from massdist.physics.lens_planes import ONE_PLANE, LensPlanes

PIVOT = 0.05  # cycles per arcminute
AMPLITUDE_ARCMIN = 2.0
BLUR_ARCMIN, BLUR_PIXELS = 0.3, 0.25  # the larger of these is the blur's unit
RING_WIDTH = 0.08  # in ln k; the spectrum is constant within a ring
PARAMETERS = ("ln_amplitude", "ln_s", "logit_f", "b", "c", "ln_blur")
TILTS = ("amplitude_tilt", "s_tilt", "b_tilt")


@dataclass(frozen=True)
class Hyperprior:
    """Normal in `PARAMETERS` and `TILTS`. A noise variance is known as from `noise_data` values.

    The amplitude's is about flat in the amplitude itself where surveys lie. One that is flat in its
    logarithm takes a weak signal for none, and sets upper limits too low.
    """

    mean: tuple[float, ...] = (math.log(0.025), 0.0, 0.8, -1.4, 0.15, -0.1, 0.0, -0.15, 0.2)
    deviation: tuple[float, ...] = (1.4, 0.35, 1.0, 0.5, 0.1, 0.9, 0.3, 0.15, 0.3)
    noise_data: float = 20.0


def parameter_names(planes: LensPlanes) -> tuple[str, ...]:
    return PARAMETERS + TILTS * (planes.count > 1)


def rings_of(shape: Shape) -> tuple[np.ndarray, Floats, Floats]:
    """Each mode's ring; and each ring's modes and cycles per pixel. Ring 0 is the mean alone."""
    logarithm = np.log(np.maximum(np.hypot(*fourier.frequencies(shape)), 1e-9)).ravel()
    ring = np.unique(np.floor(logarithm / RING_WIDTH), return_inverse=True)[1]
    repeats = fourier.multiplicity(shape).ravel()
    modes = np.asarray(np.bincount(ring, repeats), float)
    return ring.astype(np.uint8), modes, np.exp(np.bincount(ring, repeats * logarithm) / modes)


def _runs_of(ring: np.ndarray, repeats: Singles) -> kernels.Runs:
    """Within a run the coefficients are constant, so its loop vectorises."""
    starts = np.flatnonzero(np.diff(ring + 256 * repeats, prepend=-1))
    stops = np.append(starts[1:], ring.size)
    return np.column_stack([starts, stops, ring[starts], repeats[starts]]).astype(np.uint32)


def _to_modes(maps: Singles, out: Modes | None = None) -> Modes:
    """Of a stack. Small maps are transformed a quarter faster together than one by one."""
    return fft.r2c(maps, axes=(1, 2), inorm=1, out=out)


def _to_maps(modes: Modes, out: Singles) -> None:
    fft.c2r(
        modes,
        (1, 2),
        lastsize=out.shape[2],
        forward=False,
        inorm=1,
        out=out,
        allow_overwriting_input=True,
    )


def _rows(stack: np.ndarray) -> np.ndarray:
    """The same memory, with each map flattened."""
    return stack.reshape(len(stack), -1)


def _mix(matrix: Singles, stack: np.ndarray) -> None:
    """The first rows of a stack become `matrix` times its first rows."""
    if matrix.size > 1 or matrix[0, 0] != 1:
        values = _rows(stack).view("f4")
        kernels.mix(matrix, values, values)


class Energy:
    """A function of the free modes z, and of the parameters in prior deviations from their means.

    z has a row for each plane. They are not the planes' own, but those of the combinations of
    planes that the bins measure independently. Each bin's factor on its noise is integrated out.
    Holds buffers, so one thread uses it at a time.
    """

    def __init__(
        self,
        bins: Sequence[Shear],
        pixel_arcmin: float,
        hyperprior: Hyperprior,
        planes: LensPlanes = ONE_PLANE,
    ) -> None:
        self.shape, self._hyperprior = bins[0].shape, hyperprior
        self.parameter_count = len(parameter_names(planes))
        self._mean, self._deviation = (
            np.array(values[: self.parameter_count])
            for values in (hyperprior.mean, hyperprior.deviation)
        )
        self._ring, modes, frequency = rings_of(self.shape)
        blur = max(BLUR_ARCMIN / pixel_arcmin, BLUR_PIXELS)
        window = np.exp(-2 * (np.pi * frequency * max(AMPLITUDE_ARCMIN / pixel_arcmin, 1)) ** 2)
        x, spread = np.log(frequency / pixel_arcmin / PIVOT), 2 * (np.pi * frequency * blur) ** 2
        self._rings = np.array([x, spread, modes, window])
        self.repeats = fourier.multiplicity(self.shape).astype("f4").ravel()
        self._runs = _runs_of(self._ring, self.repeats)
        self._kernel = shear_kernel(self.shape).astype("c8").reshape(2, -1)

        likelihoods = [Likelihood(shear) for shear in bins]
        self._data = np.array([each.data.reshape(2, -1) for each in likelihoods], "f4")
        self._precision = np.array([each.precision.ravel() for each in likelihoods], "f4")
        self._noise_shapes = np.array([s.mask.sum() + hyperprior.noise_data / 2 for s in bins])
        self._noise_rates = np.full(len(bins), math.nan)
        self._whiten(likelihoods, planes)

        half = self.shape[0], self.shape[1] // 2 + 1
        self._gaussians, self._halos = np.empty((2, planes.count, *self.shape), "f4")
        self._skewed = np.empty((planes.count, *half), "c8")
        self._kappas = np.empty((max(planes.count, len(bins)), *half), "c8")
        self._shears = np.empty((2 * len(bins), *half), "c8")
        work = np.empty((max(planes.count, 2 * len(bins)), *self.shape), "f4")
        self._plane_maps, self._shear_maps = work[: planes.count], work[: 2 * len(bins)]
        self._tables = np.empty((planes.count, modes.size, kernels.COEFFICIENTS))

    def _whiten(self, likelihoods: list[Likelihood], planes: LensPlanes) -> None:
        """Find those combinations of planes, and what the data say of each."""
        efficiency = np.array(planes.efficiency)
        by_bin = np.array([1 / effective_noise(each) for each in likelihoods])
        weights, rotation = np.linalg.eigh(efficiency.T @ (by_bin[:, None] * efficiency))
        rotation *= np.where(rotation.sum(axis=0) < 0, -1, 1)
        # Observed areas want the full weight in M, and holes none.
        share = math.sqrt(sum(each.precision.mean() for each in likelihoods) / by_bin.sum())
        shares = np.full(planes.count, share)
        self._planes = np.vstack([planes.depths, np.maximum(weights, 0), shares, rotation**2])
        seen = [each.operator.adjoint(each.precision * each.data) for each in likelihoods]
        combined = np.tensordot((efficiency @ rotation).T, seen, 1).astype("f4")
        self._data_modes = _rows(_to_modes(combined))
        self._rotation, self._unrotation, self._to_bins, self._to_planes = (
            np.ascontiguousarray(matrix, "f4")
            for matrix in (rotation, rotation.T, efficiency, efficiency.T)
        )

    def white(self, rng: np.random.Generator) -> Modes:
        return _rows(_to_modes(rng.standard_normal(self._gaussians.shape, np.float32)))

    def parameters(self, scaled: Floats) -> Floats:
        return self._mean + self._deviation * scaled

    def __call__(self, free: Modes, scaled: Floats, pull: Modes) -> tuple[float, Floats]:
        """The energy and its gradient by `scaled`. `pull` gets that by `free`, less `free`."""
        parameters = self.parameters(scaled)
        jacobian = kernels.ring_tables(parameters, self._rings, self._planes, self._tables)
        tables, slopes = self._tables.astype("f4"), np.zeros_like(self._tables)
        self._make_planes(free, tables)
        _mix(self._to_bins, self._kappas)
        misfit = self._compare()
        _mix(self._to_planes, self._kappas)
        prior = self._pull_back(free, tables, slopes, pull)
        gradient = scaled + kernels.parameter_slopes(
            parameters=parameters,
            deviations=self._deviation,
            rings=self._rings,
            planes=self._planes,
            tables=self._tables,
            jacobian=jacobian,
            slopes=slopes,
        )
        return misfit + prior + jacobian + scaled @ scaled / 2, gradient

    def _make_planes(self, free: Modes, tables: Singles) -> None:
        """Leave each plane's κ in `_kappas`."""
        runs, skewed, kappas = self._runs, _rows(self._skewed), _rows(self._kappas)
        for n, table in enumerate(tables):
            kernels.gaussian_modes(free[n], self._data_modes[n], runs, table, skewed[n])
        _to_maps(self._skewed, self._gaussians)
        _mix(self._rotation, self._gaussians)
        gaussians, halos, maps = map(_rows, (self._gaussians, self._halos, self._plane_maps))
        for n, table in enumerate(tables):
            kernels.skew(gaussians[n], table, halos[n], maps[n])
        _to_modes(self._plane_maps, self._skewed)
        for n, table in enumerate(tables):
            kernels.respond(skewed[n], runs, table, kappas[n])

    def _make_shears(self, kappas: Modes) -> Singles:
        """From the bins' modes to their shear, by bin, component and pixel."""
        for kappa, shear in zip(_rows(kappas), self._shears_by_bin, strict=False):
            kernels.shear_modes(kappa, self._kernel, shear)
        _to_maps(self._shears, self._shear_maps)
        return self._shear_maps.reshape(self._data.shape)

    @property
    def _shears_by_bin(self) -> Modes:
        return self._shears.reshape(len(self._data), 2, -1)

    def _compare(self) -> float:
        """The misfit. Each bin's κ is replaced with the gradient by that κ."""
        rates, kappas = self._noise_rates, _rows(self._kappas)
        for n, model in enumerate(self._make_shears(self._kappas)):
            squares = kernels.weigh_residual(model, self._data[n], self._precision[n])
            rates[n] = (self._hyperprior.noise_data + squares) / 2
        _to_modes(self._shear_maps, self._shears)
        scales = self._noise_shapes / rates
        for n, residual in enumerate(self._shears_by_bin):
            kernels.convergence_pull(residual, self._kernel, scales[n], kappas[n])
        return self._noise_shapes @ np.log(rates)

    def _pull_back(self, free: Modes, tables: Singles, slopes: Floats, pull: Modes) -> float:
        """From the gradients by the planes' κ to `pull`. Returns the prior's energy."""
        runs, skewed, kappas = self._runs, _rows(self._skewed), _rows(self._kappas)
        for n, table in enumerate(tables):
            kernels.through_response(kappas[n], skewed[n], runs, table, slopes[n])
        _to_maps(self._kappas[: len(tables)], self._plane_maps)
        gaussians, halos, maps = map(_rows, (self._gaussians, self._halos, self._plane_maps))
        for n, table in enumerate(tables):
            kernels.through_skew(maps[n], halos[n], gaussians[n], table, slopes[n])
        _mix(self._unrotation, self._gaussians)
        _to_modes(self._gaussians, pull.reshape(self._skewed.shape))
        return sum(
            kernels.free_pull(pull[n], free[n], self._data_modes[n], runs, table, slopes[n])
            for n, table in enumerate(tables)
        )

    def convergences(self) -> Modes:
        """Each plane's κ at the last call, as `fourier.to_spectrum` would give it."""
        response = self._tables[..., kernels.RESPONSE] * math.sqrt(math.prod(self.shape))
        return response.astype("f4")[:, self._ring].reshape(self._skewed.shape) * self._skewed

    def unexplained(self) -> Floats:
        """How much more of its own signal each bin holds than the last call's maps give it.

        It is in deviations of the noise. For a draw of a model that is right, it is a unit normal.
        """
        to_bins = self._to_bins / math.sqrt(math.prod(self.shape))
        model = self._make_shears(np.tensordot(to_bins, self.convergences(), 1).astype("c8"))
        weighted = self._precision[:, None] * model
        excess, power = (np.einsum("bcp,bcp->b", weighted, e) for e in (self._data - model, model))
        return excess / np.sqrt(np.maximum(power, 1e-30) * self._noise_rates / self._noise_shapes)

    def noise_factors(self, rng: np.random.Generator) -> Floats:
        """A draw of what each bin's `sigma` should be multiplied by, given the last call's maps."""
        return np.sqrt(self._noise_rates / rng.gamma(self._noise_shapes))
