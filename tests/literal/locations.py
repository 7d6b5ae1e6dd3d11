"""Inpainting and the Bayesian location, with whole maps throughout."""

import math

import numpy as np

from tests.literal import model


def disc(shape, centre, radius):
    rows, cols = np.indices(shape)
    return (rows - centre[0]) ** 2 + (cols - centre[1]) ** 2 <= radius**2


def inpainting_steps(heights, region):
    """The background after each of the hundred thresholds."""
    levels = min(8, int(math.log2(min(heights.shape))))
    background = np.where(region, 0, heights)
    largest = np.abs(model.analyse(background, "db8", levels)).max()
    for cut in np.geomspace(largest, largest / 1000, 100):
        kept = model.soft(model.analyse(background, "db8", levels), cut)
        background = np.where(region, model.synthesise(kept, "db8", levels), heights)
        yield background


def feature(heights, region):
    for background in inpainting_steps(heights, region):
        result = heights - background
    return result


def acceptance(kappa, removed, objective, level):
    """A function that says whether the feature may be moved by a shift."""
    return lambda shift: objective(kappa - removed + np.roll(removed, shift, (0, 1))) <= level


def n_splitting(accepts, area, pointings):
    shifts = []
    for angle in 2 * np.pi * np.arange(pointings) / pointings:
        direction = np.array([np.cos(angle), np.sin(angle)])
        inside, outside = 0, math.ceil(math.sqrt(area))
        while accepts(_nearest(outside * direction)):
            inside, outside = outside, 2 * outside
        while outside - inside > 1:
            middle = (inside + outside) // 2
            if accepts(_nearest(middle * direction)):
                inside = middle
            else:
                outside = middle
        shifts.append(_nearest(inside * direction))
    return shifts


def inverse_nesting(accepts):
    shifts, ring = [(0, 0)], 1
    while True:
        square = np.argwhere(np.ones((2 * ring + 1, 2 * ring + 1))) - ring
        kept = [tuple(s) for s in square if np.abs(s).max() == ring and accepts(tuple(s))]
        if not kept:
            return shifts
        shifts, ring = shifts + kept, ring + 1


def _nearest(point):
    return round(point[0]), round(point[1])
