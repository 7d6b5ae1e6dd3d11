"""Features: a region of the MAP, its inpainted background, and whether the data need it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from massdist.errors import InputError
from massdist.inference.arrays import Flags, Floats, Shape, flag_map, real_numbers
from massdist.inference.hpd.local_objective import Block, LocalObjective, window_for
from massdist.inference.priors.fit import Fit
from massdist.inference.priors.wavelets import wavelets_for

INPAINTING_WAVELET, INPAINTING_LEVELS, INPAINTING_STEPS = "db8", 8, 100
PROFILE_FLOOR = 0.2  # a feature ends where its mean profile falls to this part of its peak
LEAST_RADIUS, GREATEST_RADIUS = 2, 32


@dataclass(frozen=True, eq=False)
class Feature:
    """The MAP minus its inpainted background, within `block`. `area` counts the region's pixels."""

    block: Block
    values: Floats
    area: int


@dataclass(frozen=True)
class Physicality:
    """Whether the data need a feature, as `physicality` finds.

    Attributes
    ----------
    physical : bool
        True if the map without the feature is not credible.
    margin : float
        How far the objective of that map lies above the credible level.
    """

    physical: bool
    margin: float


def checked_pixel(position: ArrayLike, shape: Shape) -> tuple[int, int]:
    point = real_numbers(position, "position")
    if point.shape != (2,) or not ((point > -0.5) & (point < np.array(shape) - 0.5)).all():
        raise InputError(f"the position {point} is not a (row, col) in a map of shape {shape}")
    return round(point[0]), round(point[1])


def disc(shape: Shape, centre: tuple[int, int], radius: float) -> Flags:
    """The pixels within `radius`, rim included, clipped at the map's edge."""
    if not radius > 0:
        raise InputError(f"radius must be a positive number of pixels, not {radius}")
    rows, cols = np.arange(shape[0]) - centre[0], np.arange(shape[1]) - centre[1]
    return cols**2 <= radius**2 - rows[:, None] ** 2


def profile_radius(heights: Floats, centre: tuple[int, int]) -> float:
    """Where the mean profile about a peak falls to `PROFILE_FLOOR` of it, or stops falling."""
    reach = max(min(GREATEST_RADIUS, min(heights.shape) // 8), LEAST_RADIUS)
    offsets = np.arange(-reach, reach + 1)
    ring = np.rint(np.hypot(offsets[:, None], offsets)).astype(int).ravel()
    block = Block(centre[0] - reach, centre[1] - reach, offsets.size, offsets.size)
    profile = np.bincount(ring, heights[block.index(heights.shape)].ravel()) / np.bincount(ring)
    for radius in range(LEAST_RADIUS, reach):
        if profile[radius] <= PROFILE_FLOOR * profile[0] or profile[radius + 1] > profile[radius]:
            return radius
    return reach


def extract_feature(fit: Fit, region: ArrayLike) -> Feature:
    """Inpaint `region`, lowering λ geometrically from the largest coefficient to a thousandth."""
    inside = flag_map(region, "region", fit.shear.shape)
    rows, cols = np.flatnonzero(inside.any(axis=1)), np.flatnonzero(inside.any(axis=0))
    if not rows.size:
        raise InputError("the region is empty. It must be True on the feature's pixels")
    block = Block(int(rows[0]), int(cols[0]), int(np.ptp(rows)) + 1, int(np.ptp(cols)) + 1)
    wavelets = wavelets_for(inside.shape, INPAINTING_WAVELET, INPAINTING_LEVELS)
    packed = wavelets.analyse(np.where(inside, 0, fit.heights))
    window, hole = window_for(wavelets, block), inside[block.index(inside.shape)]
    outside, background = packed.ravel()[window.indices], np.zeros(hole.shape)
    for cut in max(packed.max(), -packed.min()) * np.geomspace(1, 1e-3, INPAINTING_STEPS):
        coefficients = outside + window.analyse(background)
        background = hole * window.synthesise(coefficients - np.clip(coefficients, -cut, cut))
    values = hole * fit.heights[block.index(inside.shape)] - background
    return Feature(block, values, int(hole.sum()))


def without_feature(fit: Fit, feature: Feature) -> LocalObjective:
    """The objective about the background map."""
    background = fit.kappa.copy()
    background[feature.block.index(background.shape)] -= feature.values
    return LocalObjective(fit, background)


def physicality(fit: Fit, region: ArrayLike, confidence: float = 0.99) -> Physicality:
    """Whether the data need a feature, or the map stays credible when that is painted out.

    Parameters
    ----------
    fit : Fit
        The MAP, from `reconstruct`.
    region : array_like of bool
        True at the feature's pixels.
    confidence : float
        The confidence, between 0 and 1.

    Returns
    -------
    Physicality
        The answer, and by what margin.
    """
    margin = without_feature(fit, extract_feature(fit, region)).at_base - fit.level(confidence)
    return Physicality(margin > 0, margin)
