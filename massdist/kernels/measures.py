"""Histograms of a map: its extremes, its values, and its contours' lengths and topology."""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled, inlined

Floats = NDArray[np.float64]
PEAKS, MINIMA, PIXELS, L1, LENGTH, EULER = range(6)
HISTOGRAMS = 6


@compiled
def _slots(values: NDArray[np.float32], edges: Floats) -> NDArray[np.int16]:
    """How many edges lie at or below each value."""
    slots, last = np.empty(values.shape, np.int16), edges.size
    density = (last - 1) / (edges[-1] - edges[0])
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            slot = min(max(int((values[i, j] - edges[0]) * density + 1), 0), last)
            while slot < last and edges[slot] <= values[i, j]:
                slot += 1
            while slot > 0 and edges[slot - 1] > values[i, j]:
                slot -= 1
            slots[i, j] = slot
    return slots


@inlined
def _add_contours(
    low: float, middle: float, high: float, slope: float, edges: Floats, slot: int, out: Floats
) -> None:
    """Within a plane triangle of area ½, from the first edge above its lowest corner."""
    while slot < edges.size and edges[slot] <= high:
        level = edges[slot]
        share = (
            (level - low) / (middle - low) if level <= middle else (high - level) / (high - middle)
        )
        out[slot + 1] += slope * share / (high - low)
        slot += 1


@compiled
def histograms(
    values: NDArray[np.float32],
    region: NDArray[np.int8],
    settled: NDArray[np.bool_],
    edges: Floats,
    contours: bool,
) -> Floats:
    """By region, histogram and slot. Pixels of region −1 are left out, as is the map's rim.

    Extremes count only where `settled`. Each square of four pixels is cut into two triangles, on
    which the map is linear: EULER adds each corner's share of the Euler characteristic.
    """
    out = np.zeros((max(region.max(), 0) + 1, HISTOGRAMS, edges.size + 1))
    slots = _slots(values, edges)
    for i in range(1, values.shape[0] - 1):
        for j in range(1, values.shape[1] - 1):
            own, slot, here = region[i, j], slots[i, j], values[i, j]
            if own < 0:
                continue
            out[own, PIXELS, slot] += 1
            out[own, L1, slot] += abs(here)
            east, corner, north = values[i, j + 1], values[i + 1, j + 1], values[i + 1, j]
            a, b, c = east > here, corner > here, north > here
            d, e, f = values[i, j - 1] > here, values[i - 1, j - 1] > here, values[i - 1, j] > here
            changes = (a != b) + (b != c) + (c != d) + (d != e) + (e != f) + (f != a)
            if changes != 2:
                out[own, EULER, slot] += 1 - changes // 2
                if changes == 0 and settled[i, j]:
                    one, other = values[i + 1, j - 1], values[i - 1, j + 1]
                    out[own, PEAKS, slot] += not a and max(one, other) < here
                    out[own, MINIMA, slot] += a and min(one, other) > here
            for side in range(2 if contours else 0):
                third, its = (east, slots[i, j + 1]) if side else (north, slots[i + 1, j])
                least = min(slot, its, slots[i + 1, j + 1])
                if least < max(slot, its, slots[i + 1, j + 1]):
                    low, high = min(here, third, corner), max(here, third, corner)
                    middle = max(min(here, third), min(max(here, third), corner))
                    slope = np.sqrt((third - here) ** 2 + (corner - third) ** 2)
                    _add_contours(
                        low=low,
                        middle=middle,
                        high=high,
                        slope=slope,
                        edges=edges,
                        slot=least,
                        out=out[own, LENGTH],
                    )
    return out
