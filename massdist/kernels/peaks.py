"""Peak search, and the greedy edits behind the bounds on peak counts."""

import heapq

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled, compiled_exactly, unsigned

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Ints = NDArray[np.int64]

OVERSHOOT = 1 + 1e-4  # a raised peak ends this far above the threshold


@compiled_exactly
def _is_peak(heights: Floats, row: int, col: int) -> bool:
    value = heights[row, col]
    return (
        value > heights[row, col - 1]
        and value > heights[row, col + 1]
        and value > heights[row - 1, col - 1]
        and value > heights[row - 1, col]
        and value > heights[row - 1, col + 1]
        and value > heights[row + 1, col - 1]
        and value > heights[row + 1, col]
        and value > heights[row + 1, col + 1]
    )


@compiled_exactly
def mark_peaks(heights: Floats, countable: Flags) -> Flags:
    """True at each countable pixel that is strictly higher than its eight neighbours."""
    peaks = np.zeros(heights.shape, np.bool_)
    one, two = unsigned(1), unsigned(2)
    for row in range(1, heights.shape[0] - 1):
        above, here, below = heights[row - 1], heights[row], heights[row + 1]
        allowed, marks = countable[row], peaks[row]
        for j in range(unsigned(max(heights.shape[1] - 2, 0))):
            top = max(above[j], above[j + one], above[j + two], here[j])
            top = max(top, here[j + two], below[j], below[j + one], below[j + two])
            marks[j + one] = allowed[j + one] & (here[j + one] > top)
    return peaks


@compiled_exactly
def _peaks_in_row(
    heights: Floats, countable: Flags, row: int, left: int, right: int, floor: float
) -> int:
    """How many stand above `floor`. Without branches, so that it vectorises."""
    found, one = 0, unsigned(1)
    for j in range(unsigned(left), unsigned(right)):
        top = max(floor, heights[row, j - one], heights[row, j + one])
        for other in (row - 1, row + 1):
            top = max(top, heights[other, j - one], heights[other, j], heights[other, j + one])
        found += countable[row, j] & (heights[row, j] > top)
    return found


@compiled_exactly
def _aperture(heights: Floats, row: int, col: int) -> int:
    """Squared distance to the nearest pixel at or below zero, searched ring by ring."""
    rows, cols = heights.shape
    nearest = rows * rows + cols * cols
    ring = 1
    while ring * ring < nearest:
        for i in range(max(row - ring, 0), min(row + ring + 1, rows)):
            step = 1 if abs(i - row) == ring else 2 * ring
            for j in range(col - ring, col + ring + 1, step):
                if 0 <= j < cols and heights[i, j] <= 0:
                    nearest = min(nearest, (i - row) ** 2 + (j - col) ** 2)
        ring += 1
    return nearest


@compiled_exactly
def _span(centre: int, squared: int, size: int) -> tuple[int, int]:
    """The indices within √squared of `centre`, clipped to the map."""
    reach = int(np.sqrt(squared))
    return max(centre - reach, 0), min(centre + reach + 1, size)


@compiled_exactly
def _disc_maximum(heights: Floats, row: int, col: int, squared: int) -> float:
    largest = 0.0
    for i in range(*_span(row, squared, heights.shape[0])):
        for j in range(*_span(col, squared - (i - row) ** 2, heights.shape[1])):
            largest = max(largest, heights[i, j])
    return largest


@compiled_exactly
def _surroundings(heights: Floats, row: int, col: int, squared: int) -> tuple[int, int, int, int]:
    """The box of pixels that an edit of this disc can make or unmake as peaks."""
    reach = int(np.sqrt(squared)) + 1
    rows, cols = heights.shape
    return (
        max(row - reach, 1),
        min(row + reach + 1, rows - 1),
        max(col - reach, 1),
        min(col + reach + 1, cols - 1),
    )


@compiled
def _scale_disc(
    heights: Floats,
    original: Floats,
    precision: Floats,
    slope: Floats,
    row: int,
    col: int,
    squared: int,
    factor: float,
) -> tuple[float, float, float, float]:
    """Returns what this adds to the sums of `plan_edits`."""
    energy = linear = total = squares = 0.0
    for i in range(*_span(row, squared, heights.shape[0])):
        start, stop = _span(col, squared - (i - row) ** 2, heights.shape[1])
        for j in range(unsigned(start), unsigned(stop)):
            before = heights[i, j]
            heights[i, j] = after = before * factor
            growth = (after - before) * (after + before - 2 * original[i, j])
            energy += precision[i, j] * growth
            linear += slope[i, j] * (after - before)
            total += after - before
            squares += growth
    return energy / 2, linear, total, squares


@compiled_exactly
def plan_edits(
    heights: Floats,
    original: Floats,
    countable: Flags,
    precision: Floats,
    slope: Floats,
    candidates: Ints,
    threshold: float,
    raising: bool,
    energy_limit: float,
) -> tuple[Ints, Floats, Ints, Floats, bool]:
    """Edit `heights` peak by peak, until the peaks or the energy run out.

    Returns each edit's disc (row, col, squared radius) and factor; the change in the count and the
    sums of δ = heights − original, after 0, 1, 2 … edits; and whether the peaks ran out. The sums
    are the energy ½·Σ precision·δ², Σ slope·δ, Σ δ and Σ δ². `candidates` are the flat indices of
    the peaks that may be edited at the start.
    """
    cols = heights.shape[1]
    order = -1.0 if raising else 1.0
    queue = [(order * heights[index // cols, index % cols], index) for index in candidates]
    heapq.heapify(queue)
    tried = {np.int64(-1)}
    discs, factors = [(0, 0, 0)][:0], [0.0][:0]
    changes, sums = [0], [(0.0, 0.0, 0.0, 0.0)]
    change, (energy, linear, total, squares) = 0, sums[0]
    exhausted = True
    while queue:
        key, index = heapq.heappop(queue)
        row, col = index // cols, index % cols
        if order * heights[row, col] != key or index in tried or not _is_peak(heights, row, col):
            continue
        if energy > energy_limit:
            exhausted = False
            break
        squared = _aperture(heights, row, col)
        if raising:
            tried.add(index)
            factor = threshold * OVERSHOOT / heights[row, col]
        else:
            largest = _disc_maximum(heights, row, col, squared)
            factor = threshold / largest
            while largest * factor > threshold:
                factor = np.nextafter(factor, 0.0)
        top, bottom, left, right = _surroundings(heights, row, col, squared)
        for i in range(top, bottom):
            change -= _peaks_in_row(heights, countable, i, left, right, threshold)
        moved = _scale_disc(
            heights=heights,
            original=original,
            precision=precision,
            slope=slope,
            row=row,
            col=col,
            squared=squared,
            factor=factor,
        )
        energy, linear = energy + moved[0], linear + moved[1]
        total, squares = total + moved[2], squares + moved[3]
        floor = 0.0 if raising else threshold
        for i in range(top, bottom):
            if not _peaks_in_row(heights, countable, i, left, right, floor):
                continue
            for j in range(left, right):
                if heights[i, j] > floor and countable[i, j] and _is_peak(heights, i, j):
                    counted = heights[i, j] > threshold
                    change += counted
                    if counted != raising:
                        heapq.heappush(queue, (order * heights[i, j], i * cols + j))
        discs.append((row, col, squared))
        factors.append(factor)
        changes.append(change)
        sums.append((energy, linear, total, squares))
    disc_table = np.empty((len(discs), 3), np.int64)
    for k, (row, col, squared) in enumerate(discs):
        disc_table[k, 0], disc_table[k, 1], disc_table[k, 2] = row, col, squared
    return disc_table, np.array(factors), np.array(changes), np.array(sums), exhausted


@compiled_exactly
def apply_edits(heights: Floats, discs: Ints, factors: Floats) -> None:
    """Multiply each disc by its factor, in order."""
    for k in range(factors.size):
        row, col, squared, factor = discs[k, 0], discs[k, 1], discs[k, 2], factors[k]
        for i in range(*_span(row, squared, heights.shape[0])):
            start, stop = _span(col, squared - (i - row) ** 2, heights.shape[1])
            for j in range(unsigned(start), unsigned(stop)):
                heights[i, j] *= factor


@compiled_exactly
def undo_edits(heights: Floats, original: Floats, discs: Ints) -> None:
    """Put the original values back in each disc."""
    for k in range(discs.shape[0]):
        row, col, squared = discs[k, 0], discs[k, 1], discs[k, 2]
        for i in range(*_span(row, squared, heights.shape[0])):
            start, stop = _span(col, squared - (i - row) ** 2, heights.shape[1])
            for j in range(unsigned(start), unsigned(stop)):
                heights[i, j] = original[i, j]


@compiled_exactly
def mirror_edits(
    heights: Floats, original: Floats, baseline: float, discs: Ints, singles: NDArray[np.float32]
) -> None:
    """Within each disc, copy the map and its change into the two maps of `singles`."""
    for k in range(discs.shape[0]):
        row, col, squared = discs[k, 0], discs[k, 1], discs[k, 2]
        for i in range(*_span(row, squared, heights.shape[0])):
            start, stop = _span(col, squared - (i - row) ** 2, heights.shape[1])
            for j in range(unsigned(start), unsigned(stop)):
                singles[0, i, j] = heights[i, j] + baseline
                singles[1, i, j] = heights[i, j] - original[i, j]


@compiled_exactly
def refine_peak(values: Floats, row: int, col: int) -> tuple[float, float]:
    """The top of the paraboloid through an inner pixel and its neighbours."""
    centre = values[row, col]
    up, down = values[row + 1, col], values[row - 1, col]
    right, left = values[row, col + 1], values[row, col - 1]
    dy, dx = (up - down) / 2, (right - left) / 2
    dyy, dxx = up + down - 2 * centre, right + left - 2 * centre
    dxy = values[row + 1, col + 1] + values[row - 1, col - 1]
    dxy = (dxy - values[row + 1, col - 1] - values[row - 1, col + 1]) / 4
    determinant = dyy * dxx - dxy * dxy
    if dyy >= 0 or dxx >= 0:
        return float(row), float(col)
    if determinant > 0:
        y, x = (dxy * dx - dxx * dy) / determinant, (dxy * dy - dyy * dx) / determinant
        if abs(y) <= 1 and abs(x) <= 1:
            return row + y, col + x
    return row - min(max(dy / dyy, -0.5), 0.5), col - min(max(dx / dxx, -0.5), 0.5)


@compiled_exactly
def refine_peaks(values: Floats, indices: Ints) -> Floats:
    points = np.empty((indices.size, 2))
    for n in range(indices.size):
        points[n] = refine_peak(values, indices[n] // values.shape[1], indices[n] % values.shape[1])
    return points


@compiled_exactly
def have_neighbours(values: Floats, pixels: Ints, radius: float, least: float) -> Flags:
    """Whether a peak above `least` lies within `radius` of each pixel, and is not its own."""
    found, reach = np.zeros(len(pixels), np.bool_), int(radius)
    for n in range(len(pixels)):
        row, col = pixels[n, 0], pixels[n, 1]
        for i in range(max(row - reach, 1), min(row + reach + 1, values.shape[0] - 1)):
            for j in range(max(col - reach, 1), min(col + reach + 1, values.shape[1] - 1)):
                if values[i, j] > least and 2 < (i - row) ** 2 + (j - col) ** 2 < radius**2:
                    found[n] |= _is_peak(values, i, j)
    return found


@compiled_exactly
def climb(values: Floats, row: int, col: int) -> tuple[int, int]:
    """Go uphill to a maximum, staying off the map's outermost pixels."""
    rows, cols = values.shape
    row, col = min(max(row, 1), rows - 2), min(max(col, 1), cols - 2)
    while True:
        best_row, best_col = row, col
        for i in range(max(row - 1, 1), min(row + 2, rows - 1)):
            for j in range(max(col - 1, 1), min(col + 2, cols - 1)):
                if values[i, j] > values[best_row, best_col]:
                    best_row, best_col = i, j
        if best_row == row and best_col == col:
            return row, col
        row, col = best_row, best_col
