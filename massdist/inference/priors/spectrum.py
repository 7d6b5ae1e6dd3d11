"""The convergence power spectrum, estimated from the shear alone. It sets every prior's weights."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from massdist.errors import InputError
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.inference.shear import Likelihood

RINGS = 48
PIVOT = 0.03  # cycles per pixel
# ln(P / noise) = a + b·x − c·x², x = ln(k / PIVOT). The broad hyperprior on (a, b, c) carries the
# curve on to scales where the data hold only noise.
EXPECTED, TOLERATED = np.array([0.0, -1.8, 0.15]), np.array([5.0, 0.7, 0.07])


@dataclass(frozen=True, eq=False)
class PowerSpectrum:
    """Power against frequency in cycles per pixel. White noise has a power of its variance."""

    frequency: Floats
    power: Floats

    def __post_init__(self) -> None:
        table = np.array([self.frequency, self.power])
        positive = table.size > 0 and (np.isfinite(table) & (table > 0)).all()
        if not positive or (np.diff(self.frequency) <= 0).any():
            raise InputError(
                "a power spectrum needs positive power at positive, rising frequencies"
            )

    def at(self, frequency: Floats) -> Floats:
        """Interpolated as a power law, and constant beyond the table's ends."""
        known = np.log(self.frequency)
        wanted = np.log(np.maximum(frequency, self.frequency[0]))
        return np.exp(np.interp(wanted, known, np.log(self.power)))

    def on_grid(self, shape: Shape) -> Floats:
        return self.at(np.hypot(*fourier.frequencies(shape)))


def effective_noise(likelihood: Likelihood) -> float:
    """The variance of white noise that holds as much information, where there are data."""
    local = fourier.smooth(likelihood.precision, 4.0)
    return float(local.mean() / np.mean(local**2))


def estimate_spectrum(likelihood: Likelihood) -> PowerSpectrum:
    """The smooth spectrum of greatest Gaussian evidence, given the mask and the noise."""
    weight = likelihood.precision
    shape, size = weight.shape, weight.size
    frequency = np.hypot(*fourier.frequencies(shape)).ravel()[1:]
    log_frequency = np.log(frequency / PIVOT)
    edges = np.linspace(log_frequency.min(), log_frequency.max(), RINGS + 1)[1:-1]
    ring = np.searchsorted(edges, log_frequency)
    repeats = fourier.multiplicity(shape).ravel()[1:]
    modes = np.bincount(ring, repeats)

    def ring_sum(values: Floats) -> Floats:
        return np.asarray(np.bincount(ring, repeats * values)[modes > 0], float)

    def ring_power(field: Floats) -> Floats:
        return ring_sum(np.abs(fourier.to_spectrum(field).ravel()[1:]) ** 2) / size

    counts = modes[modes > 0]
    x = ring_sum(log_frequency) / counts
    noise = weight.mean()
    measured = ring_power(likelihood.operator.adjoint(weight * likelihood.data)) / counts / noise
    # A mode keeps the power that changes of weight on larger scales give it, and loses the rest.
    gain = 1 + np.cumsum(ring_power(weight)) / size / noise**2
    return fit_spectrum(x, measured, counts / 2 / gain, gain, noise)


def fit_spectrum(
    x: Floats, measured: Floats, independent: Floats, gain: Floats, weight: float
) -> PowerSpectrum:
    """From rings at x = ln(k / PIVOT), whose power over the noise's is 1 + gain·weight·P."""
    design = np.array([np.ones_like(x), x, -(x**2)])

    def cost(parameters: Floats) -> tuple[float, Floats]:
        signal = gain * np.exp(np.clip(parameters @ design, -80, 80))
        total, pull = 1 + signal, (parameters - EXPECTED) / TOLERATED
        value = independent @ (np.log(total) + measured / total) + pull @ pull / 2
        slope = design @ (independent * signal * (total - measured) / total**2)
        return value / independent.sum(), (slope + pull / TOLERATED) / independent.sum()

    start = EXPECTED + np.array([np.log(max(np.interp(0, x, measured), 1)), 0, 0])
    best = minimize(cost, start, jac=True, method="BFGS", options={"gtol": 1e-11}).x
    return PowerSpectrum(PIVOT * np.exp(x), np.exp(np.clip(best @ design, -80, 80)) / weight)
