"""Kaiser-Squires and Wiener maps on the sphere."""

import math

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from massdist.inference.arrays import Floats
from massdist.inference.preparation.noise import LEAST_NOISE
from massdist.inference.priors.spectrum import PIVOT, RINGS, fit_spectrum
from massdist.sky.spin import SpinTransform

CURVE_ERROR = 0.5  # how far, as a share, a true spectrum may lie from the fitted curve
TOLERANCE, MOST_ITERATIONS = 1e-3, 300


def _to_kappa(transform: SpinTransform, modes: np.ndarray) -> np.ndarray:
    response = transform.response
    inverse = np.divide(1, response, out=np.zeros_like(response), where=response != 0)
    return transform.scalar(modes * inverse.astype("f4")[transform.ell])


def kaiser_squires(transform: SpinTransform, shear: np.ndarray) -> list[np.ndarray]:
    """E and B, with unobserved shear taken as zero. B has the patches' sign, and not HEALPix's."""
    e_mode, b_mode = transform.adjoint(shear, with_b=True) * np.float32(transform.pixel_area)
    return [_to_kappa(transform, e_mode), _to_kappa(transform, -b_mode)]


def variance_from_b_mode(transform: SpinTransform, shear: np.ndarray, weight: Floats) -> float:
    """Of one component at unit weight, from the finer scales."""
    whitened, fine = shear * np.sqrt(weight), slice(transform.lmax // 3, 2 * transform.lmax // 3)
    power = transform.power(transform.adjoint(whitened, with_b=True)[1])[fine].sum()
    modes = (2 * np.arange(transform.lmax + 1) + 1)[fine].sum()
    return max(4 * math.pi * power / modes / weight.size, LEAST_NOISE**2 * np.mean(whitened**2))


def _estimated_power(transform: SpinTransform, seen: np.ndarray, weight: Floats) -> Floats:
    """C_ℓ of the E mode: from the power of the weighted shear, `seen`."""
    ell, area = np.arange(2, transform.lmax + 1), transform.pixel_area
    frequency, depth = ell * math.sqrt(area) / (2 * math.pi), weight @ weight / weight.sum()
    ring = np.unique(np.floor(RINGS * np.log(ell) / np.log(ell[-1])), return_inverse=True)[1]
    modes = np.asarray(np.bincount(ring, 2 * ell + 1), float)
    measured = np.bincount(ring, transform.power(seen)[2:]) / modes * 4 * math.pi / weight.sum()
    x = np.bincount(ring, (2 * ell + 1) * np.log(frequency / PIVOT)) / modes
    sky = weight.sum() / depth * area / (4 * math.pi)
    spectrum = fit_spectrum(x, measured, modes * sky / 2, np.ones_like(x), depth)
    # A wide survey measures each ring well enough to depart from the curve.
    curve = depth * spectrum.power
    trust = 1 / (1 + ((1 + curve) / (CURVE_ERROR * curve)) ** 2 / (modes * sky / 2))
    factor = np.maximum(1 + trust * ((measured - 1) / curve - 1), 0.1)
    return np.append([0, 0], area * spectrum.at(frequency) * factor[ring])


def wiener(
    transform: SpinTransform, shear: np.ndarray, weight: Floats, power: Floats | None
) -> tuple[np.ndarray, bool]:
    """The map, and whether it converged. `power` is C_ℓ from ℓ = 0, and `weight` is 1/sigma²."""
    single, seen = weight.astype("f4"), transform.adjoint(shear * weight)[0]
    power = (
        _estimated_power(transform, seen, weight)
        if power is None
        else power * transform.response**2
    )
    # The unknowns are real and white: each m > 0 stands for two modes.
    doubled = np.where(np.arange(seen.size) > transform.lmax, np.float32(2**0.5), np.float32(1))
    root = np.sqrt(power).astype("f4")[transform.ell]
    inwards, outwards = root / doubled, root * doubled
    scale = (1 + power * weight.sum() / (4 * math.pi)).astype("f4")[transform.ell].repeat(2)

    def curvature(white: np.ndarray) -> np.ndarray:
        pull = transform.adjoint(single * transform.shear(inwards * white.view("c8")))[0]
        return white + (outwards * pull).view("f4")

    def operator(action: object) -> LinearOperator:
        return LinearOperator((scale.size, scale.size), action, dtype="f4")

    white, failed = cg(
        operator(curvature),
        (outwards * seen).view("f4"),
        rtol=TOLERANCE,
        maxiter=MOST_ITERATIONS,
        M=operator(lambda values: values / scale),
    )
    return _to_kappa(transform, inwards * white.view("c8")), not failed
