"""The inner loop of the wavelet transform, written with explicit vectors.

Numba vectorises only an innermost loop, which would reload and store every sum for each filter
tap. Here the sums stay in registers. LLVM splits the vectors to suit whichever CPU it finds.

Numba's cache does not watch this file: after changing it, touch `kernels/wavelets.py`.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RUN_BYTES = 128  # two sums of this width keep both of a CPU's multiply-add units busy

_INT, _INDEX = ir.IntType(32), types.intp


def _emit_sums(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    source, offsets, weights, origin, first, start, second, other, woven = (
        context.make_array(kind)(context, builder, value)
        if isinstance(kind, types.Array)
        else value
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    real = signature.args[0].dtype
    lanes = 8 * RUN_BYTES // real.bitwidth
    vector, lane_order = (ir.VectorType(k, lanes) for k in (context.get_data_type(real), _INT))

    def run_at(array: Any, index: Any) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), vector.as_pointer())

    totals = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(2)]
    with cgutils.for_range(builder, offsets.nitems) as loop:
        offset = builder.add(builder.load(builder.gep(offsets.data, [loop.index])), origin)
        values = builder.load(run_at(source, offset), align=4)
        taps = loop.index, builder.add(loop.index, offsets.nitems)
        for total, tap in zip(totals, taps, strict=True):
            weight = builder.load(builder.gep(weights.data, [tap]))
            weight = builder.insert_element(vector(None), weight, _INT(0))
            weight = builder.shuffle_vector(weight, weight, lane_order(None))
            term = builder.fmul(weight, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
    sums = [builder.load(total) for total in totals]
    targets = run_at(first, start), run_at(second, other)
    with builder.if_else(woven) as (in_turns, apart):
        with in_turns:
            for begin, target in zip((0, lanes // 2), targets, strict=True):
                order = [begin + j // 2 + j % 2 * lanes for j in range(lanes)]
                builder.store(builder.shuffle_vector(*sums, lane_order(order)), target, align=4)
        with apart:
            for total, target in zip(sums, targets, strict=True):
                builder.store(total, target, align=4)
    return context.get_dummy_value()


def _sums(
    _context: Any,
    source: Any,
    offsets: Any,
    weights: Any,
    origin: Any,
    first: Any,
    start: Any,
    second: Any,
    other: Any,
    woven: Any,
) -> Any:
    """For j in one run, set first[start + j] = Σₖ weights[0, k]·source[offsets[k] + origin + j].

    second[other + j] gets the same with weights[1]. If `woven`, the two sums take turns, filling
    the first run and then the second. Nothing is checked against the arrays' ends.
    """
    flat = source.dtype[::1]
    inputs = flat, _INDEX[::1], source.dtype[:, ::1], _INDEX
    return types.void(*inputs, flat, _INDEX, flat, _INDEX, types.boolean), _emit_sums


def _emit_prefetch(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
    pointer = ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, _INT, _INT, _INT])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [builder.inttoptr(arguments[0], pointer), _INT(0), _INT(2), _INT(1)])
    return context.get_dummy_value()


def _prefetch(_context: Any, address: Any) -> Any:
    """Ask for the cache line at `address`. It is only a hint, so any address is safe."""
    return types.void(_INDEX), _emit_prefetch


weighted_sums: Any = intrinsic(_sums)
prefetch: Any = intrinsic(_prefetch)
