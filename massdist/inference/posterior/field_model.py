"""The field posterior's model, and its energy: minus the log posterior, with its gradient.

g is a Gaussian field of unit variance and power ∝ exp(b·x − c·x²), x = ln(k / PIVOT). Then

    κ ∝ blur ∗ [(1 − f)·g + f·exp(s·g − s²/2) / √(exp(s²) − 1)]

with a Gaussian blur, which gives halos a core and lets the spectrum end. The amplitude is the rms
of the part of κ that is linear in g, after smoothing by `AMPLITUDE_ARCMIN` or by a pixel.
"""

import math
from dataclasses import dataclass

import numpy as np
from ducc0 import fft

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.priors.spectrum import effective_noise
from massdist.inference.shear import Likelihood, Shear, shear_kernel
from massdist.kernels import field as kernels
from massdist.kernels.field import Modes, Singles

PIVOT = 0.05  # cycles per arcminute
AMPLITUDE_ARCMIN = 2.0
BLUR_ARCMIN, BLUR_PIXELS = 0.3, 0.25  # the larger of these is the blur's unit
RING_WIDTH = 0.08  # in ln k; the spectrum is constant within a ring
PARAMETERS = ("ln_amplitude", "ln_s", "logit_f", "b", "c", "ln_blur")


@dataclass(frozen=True)
class Hyperprior:
    """Normal in each of `PARAMETERS`. The noise's variance is known as from `noise_data` values.

    The amplitude's is about flat in the amplitude itself where surveys lie. One that is flat in its
    logarithm takes a weak signal for none, and sets upper limits too low.
    """

    mean: tuple[float, ...] = (math.log(0.025), 0.0, 0.8, -1.4, 0.15, -0.1)
    deviation: tuple[float, ...] = (1.4, 0.35, 1.0, 0.5, 0.1, 0.9)
    noise_data: float = 20.0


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


def _to_modes(values: Singles, out: Modes | None = None) -> Modes:
    return fft.r2c(values, axes=(0, 1), inorm=1, out=out)


def _to_map(modes: Modes, out: Singles) -> None:
    fft.c2r(
        modes,
        (0, 1),
        lastsize=out.shape[1],
        forward=False,
        inorm=1,
        out=out,
        allow_overwriting_input=True,
    )


class Energy:
    """A function of the free modes z, and of the parameters in prior deviations from their means.

    The factor on the noise is integrated out. Holds buffers, so one thread uses it at a time.
    """

    def __init__(self, shear: Shear, pixel_arcmin: float, hyperprior: Hyperprior) -> None:
        self.shape, self._hyperprior = shear.shape, hyperprior
        self._mean, self._deviation = np.array([hyperprior.mean, hyperprior.deviation])
        self._ring, modes, frequency = rings_of(self.shape)
        blur = max(BLUR_ARCMIN / pixel_arcmin, BLUR_PIXELS)
        window = np.exp(-2 * (np.pi * frequency * max(AMPLITUDE_ARCMIN / pixel_arcmin, 1)) ** 2)
        x, spread = np.log(frequency / pixel_arcmin / PIVOT), 2 * (np.pi * frequency * blur) ** 2
        likelihood = Likelihood(shear)
        weight = 1 / effective_noise(likelihood)
        # Observed areas want the full weight in M, and holes none.
        share = math.sqrt(likelihood.precision.mean() / weight)
        self._rings = np.array([x, spread, modes, window]), weight, share
        seen = likelihood.operator.adjoint(likelihood.precision * likelihood.data) / weight
        self._data_modes = _to_modes(seen.astype("f4")).ravel()
        self._data = likelihood.data.astype("f4").reshape(2, -1)
        self._precision = likelihood.precision.astype("f4").ravel()
        self._kernel = shear_kernel(self.shape).astype("c8").reshape(2, -1)
        self.repeats = fourier.multiplicity(self.shape).astype("f4").ravel()
        self._runs = _runs_of(self._ring, self.repeats)
        self._noise_shape = shear.mask.sum() + hyperprior.noise_data / 2
        self._noise_rate = math.nan
        self._maps = np.empty((3, *self.shape), "f4")
        self._modes = np.empty((5, self.shape[0], self.shape[1] // 2 + 1), "c8")
        self._table = np.empty((modes.size, kernels.COEFFICIENTS))

    def white(self, rng: np.random.Generator) -> Modes:
        return _to_modes(rng.standard_normal(self.shape, np.float32)).ravel()

    def parameters(self, scaled: Floats) -> Floats:
        return self._mean + self._deviation * scaled

    def __call__(self, free: Modes, scaled: Floats, pull: Modes) -> tuple[float, Floats]:
        """The energy and its gradient by `scaled`. `pull` gets that by `free`, less `free`."""
        parameters, runs = self.parameters(scaled), self._runs
        jacobian = kernels.ring_table(parameters, *self._rings, self._table)
        table, slopes = self._table.astype("f4"), np.zeros_like(self._table)
        tail, (g, halos, work), modes = np.exp(parameters[1]), self._maps, self._modes
        flat = modes.reshape(5, -1)
        g_modes, halo_modes, spare, shear = flat[0], flat[1], flat[2], flat[3:]

        kernels.gaussian_modes(
            free=free, data=self._data_modes, runs=runs, table=table, out=g_modes, copy=spare
        )
        _to_map(modes[2], g)
        kernels.exponential(g.ravel(), tail, halos.ravel())
        _to_modes(halos, modes[1])
        kernels.shear_modes(
            gaussian=g_modes,
            halos=halo_modes,
            runs=runs,
            table=table,
            kernel=self._kernel,
            out=shear,
        )
        self._noise_rate = self._hyperprior.noise_data / 2
        for component, data in zip(modes[3:], self._data, strict=True):
            _to_map(component, work)
            self._noise_rate += kernels.weigh_residual(work.ravel(), data, self._precision) / 2
            _to_modes(work, component)

        kernels.convergence_pull(
            residual=shear,
            kernel=self._kernel,
            scale=self._noise_shape / self._noise_rate,
            gaussian=g_modes,
            halos=halo_modes,
            runs=runs,
            table=table,
            slopes=slopes,
            out=spare,
        )
        _to_map(modes[2], work)
        by_tail = kernels.through_exponential(work.ravel(), halos.ravel(), g.ravel(), tail)
        _to_modes(work, modes[2])
        prior = kernels.free_pull(
            through_halos=spare,
            by_kappa=shear[0],
            free=free,
            data=self._data_modes,
            runs=runs,
            table=table,
            slopes=slopes,
            out=pull,
        )
        gradient = scaled + kernels.parameter_slopes(
            parameters, self._deviation, *self._rings, self._table, jacobian, slopes
        )
        gradient[1] += by_tail * tail * self._deviation[1]
        misfit = self._noise_shape * math.log(self._noise_rate)
        return misfit + prior + jacobian + scaled @ scaled / 2, gradient

    def convergence(self) -> Modes:
        """κ at the last call, as `fourier.to_spectrum` would give it."""
        table = self._table.astype("f4") * math.sqrt(math.prod(self.shape))
        linear, halos = (
            table[self._ring, column].reshape(self._modes.shape[1:])
            for column in (kernels.LINEAR, kernels.HALOS)
        )
        return linear * self._modes[0] + halos * self._modes[1]

    def noise_factor(self, rng: np.random.Generator) -> float:
        """A draw of what `sigma` should be multiplied by, given the map of the last call."""
        return math.sqrt(self._noise_rate / rng.gamma(self._noise_shape))
