"""A Gaussian process for each summary, over the sets' parameters."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, DotProduct, Kernel, WhiteKernel

from massdist.inference.arrays import Floats

LENGTHS = (1.5, 100.0)  # over which a curve may bend, in units of the sets' own scatter
SETS_PER_LENGTH = 6  # with fewer for each parameter, one length serves them all
MOST_TUNED = 120  # sets, from which the kernel is chosen


def tuned_kernel(inputs: Floats, values: Floats, least_noise: float) -> Kernel:
    """A plane, a smooth curve and noise, in the amounts that make `values` most probable."""
    sets, parameters = inputs.shape
    lengths = np.full(parameters if sets >= SETS_PER_LENGTH * parameters else 1, 4.0)
    spread = max(values.var(), least_noise, 1e-12)
    noise = np.clip(least_noise / spread, 1e-8, 1)
    kernel = (
        ConstantKernel(1.0, (1e-5, 1e2)) * DotProduct(1.0, "fixed")
        + ConstantKernel(0.3, (1e-6, 1e3)) * RBF(lengths, LENGTHS)
        + WhiteKernel(max(noise, 1e-2), (noise, 10.0))
    )
    some = np.s_[:: -(-sets // MOST_TUNED)]
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # a bound is fine
        scaled = (values - values.mean()) / np.sqrt(spread)
        return GaussianProcessRegressor(kernel).fit(inputs[some], scaled[some]).kernel_


@dataclass(frozen=True, eq=False)
class Regression:
    """Through `values` [set, summary] at the scaled `inputs`, with a kernel for each summary."""

    kernels: tuple[Kernel, ...]
    inputs: Floats
    values: Floats

    @cached_property
    def _coefficients(self) -> list[Floats]:
        centred = (self.values - self.values.mean(axis=0)).T
        pairs = zip(self.kernels, centred, strict=True)
        return [solve(kernel(self.inputs), own, assume_a="sym") for kernel, own in pairs]

    def __call__(self, inputs: Floats) -> Floats:
        pairs = zip(self.kernels, self._coefficients, strict=True)
        curves = [kernel(inputs, self.inputs) @ own for kernel, own in pairs]
        return self.values.mean(axis=0) + np.transpose(curves)

    def blend(self, inputs: Floats) -> Floats:
        """By point and set: the weights with which the leading summary is interpolated."""
        kernel = self.kernels[0]
        weights = solve(kernel(self.inputs), kernel(self.inputs, inputs), assume_a="sym").T
        return weights + (1 - weights.sum(axis=1, keepdims=True)) / len(self.inputs)
