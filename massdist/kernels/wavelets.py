"""One level of the periodic orthonormal wavelet transform, and loops over its coefficients.

Images are passed flat. `taps` holds the low-pass and high-pass filters as two rows, and `shift` is
one less than half their length. The last sample of an odd side passes through as a detail. Each row
is filtered along its length into a ring of the latest rows, which stays in the CPU's cache while it
is filtered down the columns. Analysis works in single precision too.
"""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled, inlined, unsigned
from massdist.kernels.vectors import RUN_BYTES, prefetch, weighted_sums

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

# Down the columns, this many pairs of rows are made together, a strip of columns at a time, so that
# the ring's values are reused from the fastest cache.
PAIRS, STRIP = 8, 128
LANES = RUN_BYTES // 8  # in double precision
ZERO = np.int64(0)  # passing a literal 0 would compile the function called a second time


@compiled
def _address(array: Floats, index: int) -> int:
    return array.ctypes.data + unsigned(array.itemsize * index)


@inlined
def _mix(
    source: Floats,
    offsets: Ints,
    weights: Floats,
    origin: int,
    size: int,
    first: Floats,
    start: int,
    second: Floats,
    other: int,
    woven: bool,
    upcoming: tuple[int, int],
) -> None:
    """`weighted_sums` for runs of any `size`, fetching the runs at two `upcoming` addresses.

    If `woven`, the sums take turns in `first[start:]`, and `other` is one run after `start`.
    """
    step, lanes = 2 if woven else 1, RUN_BYTES // source.itemsize
    if size >= lanes:
        for block in range(0, size, lanes):
            j = min(block, size - lanes)  # the last block overlaps the one before
            for byte in (source.itemsize * j, source.itemsize * j + 64):
                prefetch(upcoming[0] + unsigned(byte))
                prefetch(upcoming[1] + unsigned(byte))
            p, q = start + step * j, other + step * j
            weighted_sums(
                source=source,
                offsets=offsets,
                weights=weights,
                origin=origin + j,
                first=first,
                start=p,
                second=second,
                other=q,
                woven=woven,
            )
        return
    for j in range(size):
        one = two = 0.0
        for k in range(offsets.size):
            value = source[offsets[k] + origin + j]
            one += weights[0, k] * value
            two += weights[1, k] * value
        first[start + step * j], second[start + 2 * j + 1 if woven else other + j] = one, two


@compiled
def _copy(target: Floats, start: int, source: Floats, origin: int, size: int) -> None:
    p, a = unsigned(start), unsigned(origin)
    for j in range(unsigned(size)):
        target[p + j] = source[a + j]


@compiled
def _workspace(width: int, taps: Floats, lead: int) -> tuple[Floats, int, Floats, Ints]:
    """The ring and its row pitch; room for a row's two phases, and where each tap reads them.

    In every row of the ring, entry `lead` starts a cache line.
    """
    count, line = taps.shape[1], 64 // taps.itemsize
    # Rows a power of two apart would evict one another.
    pitch = ((width + lead) // (2 * line) * 2 + 3) * line
    ring = np.empty((count + 2 * PAIRS - 2) * pitch + line, taps.dtype)
    span = (width + count) // 2
    reads = np.empty(count, np.int64)
    for k in range(count):
        reads[k] = k % 2 * span + k // 2
    aligned = ring[-np.int64(_address(ring, lead)) % 64 // taps.itemsize :]
    return aligned, pitch, np.empty(2 * span, taps.dtype), reads


@compiled
def _turn_ring(slots: Ints, oldest: int, pitch: int) -> None:
    """Where each row of the ring starts, from row `oldest` on."""
    slot = oldest % slots.size
    for k in range(slots.size):
        slots[k] = slot * pitch
        slot = slot + 1 if slot + 1 < slots.size else 0


@compiled
def _analyse_row(
    image: Floats,
    start: int,
    width: int,
    taps: Floats,
    shift: int,
    phases: Floats,
    reads: Ints,
    out: Floats,
    offset: int,
) -> None:
    """Filter `image[start:]` into `out[offset:]`: the smooth values, then the details."""
    half, span = width // 2, reads[1]
    inner_start = min((shift + 1) // 2, span)
    inner_stop = max(half + shift // 2, inner_start)
    origin, even = unsigned(start + 2 * inner_start - shift), unsigned(inner_start)
    odd = unsigned(span + inner_start)
    for j in range(unsigned(inner_stop - inner_start)):
        phases[even + j] = image[origin + j + j]
        phases[odd + j] = image[origin + j + j + unsigned(1)]
    for begin, end in ((0, inner_start), (inner_stop, span)):
        for m in range(begin, end):
            phases[m] = image[start + (2 * m - shift) % (2 * half)]
            phases[span + m] = image[start + (2 * m + 1 - shift) % (2 * half)]
    upcoming = _address(image, start + width), _address(image, start + width + half)
    _mix(
        source=phases,
        offsets=reads,
        weights=taps,
        origin=ZERO,
        size=half,
        first=out,
        start=offset,
        second=out,
        other=offset + half,
        woven=False,
        upcoming=upcoming,
    )
    if width % 2:
        out[offset + width - 1] = image[start + width - 1]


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
    rows, half, count = height // 2, width // 2, taps.shape[1]
    ring, pitch, phases, reads = _workspace(width, taps, ZERO)
    slots = np.empty(count + 2 * PAIRS - 2, np.int64)
    for top in range(0, rows, PAIRS):
        end = min(top + PAIRS, rows)
        for row in range(2 * top + count - 2 if top else 0, 2 * end + count - 2):
            start = (row - shift) % (2 * rows) * width
            slot = row % slots.size * pitch
            _analyse_row(
                image=image,
                start=start,
                width=width,
                taps=taps,
                shift=shift,
                phases=phases,
                reads=reads,
                out=ring,
                offset=slot,
            )
        _turn_ring(slots, 2 * top, pitch)
        for begin, stop, lows, step in ((0, half, smooth, half), (half, width, packed, stride)):
            for left in range(begin, stop, STRIP):
                size = min(STRIP, stop - left)
                for i in range(top, end):
                    sources = slots[2 * (i - top) : 2 * (i - top) + count]
                    low, high = i * step + left, (rows + i) * stride + left
                    upcoming = _address(lows, low + STRIP), _address(packed, high + STRIP)
                    _mix(
                        source=ring,
                        offsets=sources,
                        weights=taps,
                        origin=left,
                        size=size,
                        first=lows,
                        start=low,
                        second=packed,
                        other=high,
                        woven=False,
                        upcoming=upcoming,
                    )
    if height % 2:
        last = height - 1
        _analyse_row(
            image=image,
            start=last * width,
            width=width,
            taps=taps,
            shift=shift,
            phases=phases,
            reads=reads,
            out=packed,
            offset=last * stride,
        )


@compiled
def _synthesise_row(
    smooth: Floats,
    start: int,
    packed: Floats,
    details: int,
    width: int,
    weights: Floats,
    shift: int,
    wrapped: Floats,
    reads: Ints,
    out: Floats,
    offset: int,
    upcoming: tuple[int, int],
) -> None:
    """Build `out[offset + shift:]` from `smooth[start:]` and `packed[details:]`."""
    half, span = width // 2, reads[1]
    _copy(wrapped, shift, smooth, start, half)
    _copy(wrapped, span + shift, packed, details, half)
    for m in range(shift - 1, -1, -1):
        wrapped[m], wrapped[span + m] = wrapped[m + half], wrapped[span + m + half]
    _mix(
        source=wrapped,
        offsets=reads,
        weights=weights,
        origin=ZERO,
        size=half,
        first=out,
        start=offset,
        second=out,
        other=offset + LANES,
        woven=True,
        upcoming=upcoming,
    )
    for m in range(offset, offset + shift):
        out[m + 2 * half] = out[m]
    if width % 2:
        out[offset + shift + width - 1] = packed[details + half]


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
    rows, half, count = height // 2, width // 2, taps.shape[1]
    ring, pitch, wrapped, reads = _workspace(width, taps, shift)
    slots = np.empty(count + 2 * PAIRS - 2, np.int64)
    # Smooth and detail samples take turns as the sources of an even and an odd output sample.
    weights = np.empty((2, count))
    for k in range(count):
        for parity in range(2):
            weights[parity, k] = taps[k % 2, count - 2 - k // 2 * 2 + parity]
    for top in range(0, rows, PAIRS):
        end = min(top + PAIRS, rows)
        for row in range(2 * top + count - 2 if top else 0, 2 * end + count - 2):
            m = (row // 2 - shift) % rows
            place = (m + row % 2 * rows) * stride
            source, start, step = (packed, place, stride) if row % 2 else (smooth, m * half, half)
            upcoming = _address(source, start + step), _address(packed, place + half + stride)
            _synthesise_row(
                smooth=source,
                start=start,
                packed=packed,
                details=place + half,
                width=width,
                weights=weights,
                shift=shift,
                wrapped=wrapped,
                reads=reads,
                out=ring,
                offset=row % slots.size * pitch,
                upcoming=upcoming,
            )
        _turn_ring(slots, 2 * top, pitch)
        for left in range(0, width, STRIP):
            origin, size = shift + left, min(STRIP, width - left)
            for i in range(top, end):
                sources = slots[2 * (i - top) : 2 * (i - top) + count]
                even = (2 * i - shift) % (2 * rows) * width + left
                odd = (2 * i + 1 - shift) % (2 * rows) * width + left
                upcoming = _address(image, even + STRIP), _address(image, odd + STRIP)
                _mix(
                    source=ring,
                    offsets=sources,
                    weights=weights,
                    origin=origin,
                    size=size,
                    first=image,
                    start=even,
                    second=image,
                    other=odd,
                    woven=False,
                    upcoming=upcoming,
                )
    if height % 2:
        place = (height - 1) * stride
        _synthesise_row(
            smooth=packed,
            start=place,
            packed=packed,
            details=place + half,
            width=width,
            weights=weights,
            shift=shift,
            wrapped=wrapped,
            reads=reads,
            out=ring,
            offset=ZERO,
            upcoming=upcoming,
        )
        _copy(image, (height - 1) * width, ring, shift, width)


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
    """How much lower the objective can be, given an estimate `pull` of the data's gradient.

    The bound holds over all maps whose coefficients exceed these by at most 1 / weight in size.
    """
    gap = 0.0
    for i in range(packed.shape[0]):
        row, gradient, weights = packed[i], pull[i], table[row_scale[i]]
        for j in range(row.size):
            size, excess = abs(row[j]), max(abs(gradient[j]) - weights[j], 0.0)
            gap += weights[j] * size + gradient[j] * row[j] + (size + 1 / weights[j]) * excess
    return gap
