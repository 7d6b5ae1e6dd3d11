"""One level of the periodic orthonormal wavelet transform, and loops over its coefficients.

Images are passed flat, with unsigned offsets: Numba then drops its negative-index checks and
vectorises the inner loop. `taps` holds the low-pass and high-pass filters as two rows, padded with
zeros to a multiple of four. The last sample of an odd side passes through as a detail.
"""

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]
Four = tuple[float, float, float, float]


@compiled
def _mix(
    lines: Floats,
    size: int,
    targets: tuple[int, int],
    first: Floats,
    second: Floats,
    sources: tuple[int, int, int, int],
    u: Four,
    v: Four,
    fresh: bool,
) -> None:
    """Add two weighted sums of four source runs to two runs of `lines`."""
    p, q = uint64(targets[0]), uint64(targets[1])
    a, b, c, d = uint64(sources[0]), uint64(sources[1]), uint64(sources[2]), uint64(sources[3])
    if fresh:
        for j in range(uint64(size)):
            w, x, y, z = first[a + j], first[b + j], second[c + j], second[d + j]
            lines[p + j] = u[0] * w + u[1] * x + u[2] * y + u[3] * z
            lines[q + j] = v[0] * w + v[1] * x + v[2] * y + v[3] * z
    else:
        for j in range(uint64(size)):
            w, x, y, z = first[a + j], first[b + j], second[c + j], second[d + j]
            lines[p + j] += u[0] * w + u[1] * x + u[2] * y + u[3] * z
            lines[q + j] += v[0] * w + v[1] * x + v[2] * y + v[3] * z


@compiled
def _copy(target: Floats, start: int, source: Floats, origin: int, size: int) -> None:
    p, a = uint64(start), uint64(origin)
    for j in range(uint64(size)):
        target[p + j] = source[a + j]


@compiled
def _analysis_taps(taps: Floats, k: int) -> tuple[Four, Four]:
    low, high = taps[0], taps[1]
    return (
        (low[k], low[k + 1], low[k + 2], low[k + 3]),
        (high[k], high[k + 1], high[k + 2], high[k + 3]),
    )


@compiled
def _synthesis_taps(taps: Floats, k: int) -> tuple[Four, Four]:
    low, high = taps[0], taps[1]
    return (
        (low[k], low[k + 2], high[k], high[k + 2]),
        (low[k + 1], low[k + 3], high[k + 1], high[k + 3]),
    )


@compiled
def _analyse_line(
    line: Floats, start: int, half: int, taps: Floats, shift: int, phases: Floats, result: Floats
) -> None:
    """Filter `line[start:]` into `result`: `half` smooth values, then `half` details."""
    span = half + taps.shape[1] // 2
    inner_start = min((shift + 1) // 2, span)
    inner_stop = max(half + shift // 2, inner_start)
    origin, odd = uint64(start + 2 * inner_start - shift), uint64(span + inner_start)
    for j in range(uint64(inner_stop - inner_start)):
        phases[uint64(inner_start) + j] = line[origin + j + j]
        phases[odd + j] = line[origin + j + j + uint64(1)]
    for begin, end in ((0, inner_start), (inner_stop, span)):
        for m in range(begin, end):
            phases[m] = line[start + (2 * m - shift) % (2 * half)]
            phases[span + m] = line[start + (2 * m + 1 - shift) % (2 * half)]
    for k in range(0, taps.shape[1], 4):
        p = k // 2
        u, v = _analysis_taps(taps, k)
        sources = (p, span + p, p + 1, span + p + 1)
        _mix(result, half, (0, half), phases, phases, sources, u, v, k == 0)


@compiled
def analyse_level(
    image: Floats,
    height: int,
    width: int,
    taps: Floats,
    shift: int,
    smooth: Floats,
    packed: Floats,
    stride: int,
) -> None:
    """Split `image` into `smooth` and the details, which go to their places in `packed`."""
    rows, half = height // 2, width // 2
    lines, result = np.empty(2 * width), np.empty(width)
    phases = np.empty(width + taps.shape[1])
    for i in range(rows):
        for k in range(0, taps.shape[1], 4):
            top, period = 2 * i + k - shift, 2 * rows
            sources = (
                top % period * width,
                (top + 1) % period * width,
                (top + 2) % period * width,
                (top + 3) % period * width,
            )
            u, v = _analysis_taps(taps, k)
            _mix(lines, width, (0, width), image, image, sources, u, v, k == 0)
        result[width - 1] = lines[width - 1]
        _analyse_line(lines, 0, half, taps, shift, phases, result)
        _copy(smooth, i * half, result, 0, half)
        _copy(packed, i * stride + half, result, half, width - half)
        result[width - 1] = lines[2 * width - 1]
        _analyse_line(lines, width, half, taps, shift, phases, result)
        _copy(packed, (rows + i) * stride, result, 0, width)
    if height % 2:
        result[width - 1] = image[height * width - 1]
        _analyse_line(image, (height - 1) * width, half, taps, shift, phases, result)
        _copy(packed, (height - 1) * stride, result, 0, width)


@compiled
def _synthesise_line(
    line: Floats,
    start: int,
    width: int,
    taps: Floats,
    shift: int,
    wrapped: Floats,
    phases: Floats,
    image: Floats,
    offset: int,
) -> None:
    """Invert `_analyse_line`, writing one row of `image` from `offset` on."""
    half, reach = width // 2, taps.shape[1] // 2
    span = half + reach
    for band in range(2):
        _copy(wrapped, band * span + reach, line, start + band * half, half)
        for m in range(reach):
            wrapped[band * span + m] = line[start + band * half + (m - reach) % half]
    for k in range(0, taps.shape[1], 4):
        p = reach - k // 2
        u, v = _synthesis_taps(taps, k)
        sources = (p, p - 1, span + p, span + p - 1)
        _mix(phases, half, (0, half), wrapped, wrapped, sources, u, v, k == 0)
    inner = min((shift + 1) // 2, half)
    origin, odd = uint64(offset + 2 * inner - shift), uint64(half + inner)
    for j in range(uint64(half - inner)):
        image[origin + j + j] = phases[uint64(inner) + j]
        image[origin + j + j + uint64(1)] = phases[odd + j]
    for m in range(inner):
        image[offset + (2 * m - shift) % (2 * half)] = phases[m]
        image[offset + (2 * m + 1 - shift) % (2 * half)] = phases[half + m]
    if width % 2:
        image[offset + width - 1] = line[start + width - 1]


@compiled
def synthesise_level(
    image: Floats,
    height: int,
    width: int,
    taps: Floats,
    shift: int,
    smooth: Floats,
    packed: Floats,
    stride: int,
) -> None:
    """Invert `analyse_level`: build `image` from `smooth` and the details in `packed`."""
    rows, half = height // 2, width // 2
    lines, phases = np.empty(2 * width), np.empty(width)
    wrapped = np.empty(width + taps.shape[1])
    for i in range(rows):
        for k in range(0, taps.shape[1], 4):
            near, far = (i - k // 2) % rows, (i - k // 2 - 1) % rows
            a, b = (rows + near) * stride, (rows + far) * stride
            u, v = _synthesis_taps(taps, k)
            left = (near * half, far * half, a, b)
            _mix(lines, half, (0, width), smooth, packed, left, u, v, k == 0)
            right = (near * stride + half, far * stride + half, a + half, b + half)
            _mix(lines, width - half, (half, width + half), packed, packed, right, u, v, k == 0)
        for parity in range(2):
            offset = (2 * i + parity - shift) % (2 * rows) * width
            _synthesise_line(
                lines, parity * width, width, taps, shift, wrapped, phases, image, offset
            )
    if height % 2:
        last = height - 1
        _synthesise_line(
            packed, last * stride, width, taps, shift, wrapped, phases, image, last * width
        )


# In the loops below, coefficient (i, j) has the weight `table[row_scale[i], j]`.


@compiled
def weighted_norm(packed: Floats, row_scale: NDArray[np.int64], table: Floats, cut: float) -> float:
    """Σ weight·|c|, after soft-thresholding each coefficient at `cut` times its weight."""
    total = 0.0
    for i in range(packed.shape[0]):
        row, weights = packed[i], table[row_scale[i]]
        for j in range(row.size):
            kept = abs(row[j]) - cut * weights[j]
            total += weights[j] * (kept if kept > 0 else 0.0)
    return total


@compiled
def soft_threshold(packed: Floats, row_scale: NDArray[np.int64], table: Floats, cut: float) -> None:
    """Move each coefficient towards zero by `cut` times its weight, in place."""
    for i in range(packed.shape[0]):
        row, weights = packed[i], table[row_scale[i]]
        for j in range(row.size):
            limit = cut * weights[j]
            row[j] -= min(max(row[j], -limit), limit)


@compiled
def duality_gap(packed: Floats, pull: Floats, row_scale: NDArray[np.int64], table: Floats) -> float:
    """How much lower the objective can be, given the data term's gradient `pull`.

    The bound holds over all maps whose coefficients exceed these by at most 1 / weight in size.
    """
    gap = 0.0
    for i in range(packed.shape[0]):
        row, gradient, weights = packed[i], pull[i], table[row_scale[i]]
        for j in range(row.size):
            size, excess = abs(row[j]), max(abs(gradient[j]) - weights[j], 0.0)
            gap += weights[j] * size + gradient[j] * row[j] + (size + 1 / weights[j]) * excess
    return gap
