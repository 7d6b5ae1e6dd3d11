"""Lens planes, through which sources at different redshifts see correlated skies."""

import numpy as np
from numpy.typing import ArrayLike

from massdist.forward.simulator.fields import simulate_field
from massdist.inference.arrays import Floats, Shape

LENSES = np.array([0.15, 0.4, 0.7, 1.1])
USUAL_REDSHIFT = 1.0  # at which the planes add up to `simulate_field`'s power


def _distance(z: ArrayLike) -> Floats:
    """Comoving, in Hubble lengths: within 4% of flat ΛCDM's up to z = 3."""
    return np.divide(z, 1 + 0.29 * np.asarray(z))


def _geometry(z: ArrayLike) -> Floats:
    lens, source = _distance(LENSES), _distance(np.maximum(z, 1e-3))[..., None]
    return np.sqrt(lens) * np.maximum(1 - lens / source, 0)


def efficiency(z: ArrayLike) -> Floats:
    """How much of each plane a source at each redshift feels."""
    return _geometry(z) / np.linalg.norm(_geometry(USUAL_REDSHIFT))


def lens_planes(
    shape: Shape, pixel_arcmin: float, rng: np.random.Generator, layered: bool = True
) -> list[Floats]:
    """One at each of `LENSES`; or one in all, for sources without redshifts."""
    return [simulate_field(shape, pixel_arcmin, seed=rng) for _ in (LENSES if layered else [0])]


def draw_redshifts(count: int, rng: np.random.Generator) -> Floats:
    """From n(z) ∝ z²·exp(−(z/0.65)^1.5), whose median is 0.9."""
    return 0.65 * rng.gamma(2, size=count) ** (2 / 3)
