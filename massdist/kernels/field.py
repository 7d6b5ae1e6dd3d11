"""The loops between the Fourier transforms of the field posterior's gradient.

Maps and modes are single precision, and sums double but for short runs. A plane's `table` has a row
of coefficients for each ring of wavenumbers, and `slopes` gathers the energy's derivative by each.
"""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Modes = NDArray[np.complex64]
Runs = NDArray[np.uint32]  # by row: where modes of one ring start and stop, the ring, their repeats

# g = G_DATA·d + G_FREE·z and u = U_DATA·d + U_FREE·z, for the data's modes d and the unknowns z.
# κ = RESPONSE·[LINEAR·g + HALOS·exp(TAIL·g)]. Those three are the same in all rings, and are kept
# in the first.
G_DATA, G_FREE, U_DATA, U_FREE, RESPONSE, LINEAR, HALOS, TAIL = range(8)
COEFFICIENTS = 8
NUDGE = 1e-6  # of a prior deviation, for the derivatives of the table
BLOCK = 1024  # values that `mix` keeps in the cache


@compiled
def _plane_response(
    parameters: Floats, rings: Floats, roots: Floats, depth: float, table: Floats
) -> None:
    """Fill the last four columns of a plane's table."""
    x, modes, window, blurred = rings[0], rings[2], rings[3], roots[1]
    tilts = depth * parameters[6:] if depth else np.zeros(3)
    amplitude, tail = np.exp(parameters[0] + tilts[0]), np.exp(parameters[1] + tilts[1])
    skewed = 1 / (1 + np.exp(-parameters[2]))
    linear, halos = 1 - skewed, skewed / np.sqrt(np.expm1(tail * tail))
    smoothed = 0.0
    for ring in range(1, x.size):
        response = blurred[ring] * (np.exp(tilts[2] * x[ring] / 2) if depth else 1.0)
        smoothed += modes[ring] * (roots[0, ring] * response * window[ring]) ** 2
        table[ring, RESPONSE] = response
    table[1:, RESPONSE] *= amplitude * np.sqrt(modes.sum() / smoothed)
    slope = linear + halos * tail  # of the bracket against g, on average
    table[0, LINEAR], table[0, HALOS] = linear / slope, halos * np.exp(-tail * tail / 2) / slope
    table[0, TAIL] = tail


@compiled
def ring_tables(parameters: Floats, rings: Floats, planes: Floats, out: Floats) -> float:
    """Fill each plane's table, and return ln |∂z/∂u|. `field_model` defines the arguments.

    z = √M·(u − m), for the mean m and precision M that u would have if κ were linear in g and the
    noise even. Holding z fixed while the parameters move keeps the map where the data have put it.
    """
    x, spread, modes, blur = rings[0], rings[1], rings[2], np.exp(parameters[5])
    depths, weights, shares, overlaps = planes[0], planes[1], planes[2], planes[3:]
    roots, variance, jacobian = np.zeros((2, x.size)), 0.0, 0.0  # of g's power, and of the blur's
    for ring in range(1, x.size):
        roots[0, ring] = np.exp((parameters[3] - parameters[4] * x[ring]) * x[ring] / 2)
        roots[1, ring] = np.exp(-spread[ring] * blur * blur)
        variance += modes[ring] * roots[0, ring] ** 2
    roots[0] *= np.sqrt(modes.sum() / variance)
    out[:] = 0
    for plane in range(depths.size):
        _plane_response(parameters, rings, roots, depths[plane], out[plane])
    for own in range(depths.size):
        table = out[own]
        table[0, U_FREE] = 1  # the mean makes no shear
        for ring in range(1, x.size):
            root, gain = roots[0, ring], 0.0
            for plane in range(depths.size):
                gain += root * overlaps[plane, own] * out[plane, ring, RESPONSE]
            mean = gain / (1 + gain * gain * weights[own])
            width = 1 / np.sqrt(1 + gain * gain * weights[own] * shares[own])
            table[ring, G_DATA], table[ring, G_FREE] = root * mean, root * width
            table[ring, U_DATA], table[ring, U_FREE] = mean, width
            jacobian -= modes[ring] * np.log(width)
    return jacobian


@compiled
def parameter_slopes(
    parameters: Floats,
    deviations: Floats,
    rings: Floats,
    planes: Floats,
    tables: Floats,
    jacobian: float,
    slopes: Floats,
) -> Floats:
    """The energy's derivative by each parameter, per prior deviation, through the tables."""
    found, moved = np.empty(parameters.size), np.empty_like(tables)
    before, after, weights = tables.ravel(), moved.ravel(), slopes.ravel()
    for n in range(parameters.size):
        nudged = parameters.copy()
        nudged[n] += NUDGE * deviations[n]
        change = ring_tables(nudged, rings, planes, moved) - jacobian
        for k in range(weights.size):
            change += weights[k] * (after[k] - before[k])
        found[n] = change / NUDGE
    return found


@compiled
def mix(matrix: Singles, rows: Singles, out: Singles) -> None:
    """matrix @ rows, for a few long rows. `out` may be `rows`, or overlap it row for row."""
    held = np.empty((len(matrix), BLOCK), np.float32)
    for start in range(0, rows.shape[1], BLOCK):
        stop = min(start + BLOCK, rows.shape[1])
        held[:] = 0
        for i in range(matrix.shape[0]):
            total = held[i]
            for j in range(matrix.shape[1]):
                factor, row = matrix[i, j], rows[j, start:stop]
                if factor:
                    for k in range(row.size):
                        total[k] += factor * row[k]
        for i in range(matrix.shape[0]):
            total, row = held[i], out[i, start:stop]
            for k in range(row.size):
                row[k] = total[k]


@compiled
def _dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


@compiled
def _scaled(mode: complex, factor: float) -> complex:
    """A real factor would otherwise be made complex, at twice the work."""
    return complex(mode.real * factor, mode.imag * factor)


@compiled
def gaussian_modes(free: Modes, data: Modes, runs: Runs, table: Singles, out: Modes) -> None:
    for run in range(len(runs)):
        by_data, by_free = table[runs[run, 2], G_DATA], table[runs[run, 2], G_FREE]
        for k in range(runs[run, 0], runs[run, 1]):
            out[k] = _scaled(data[k], by_data) + _scaled(free[k], by_free)


@compiled
def exponential(values: Singles, factor: float, out: Singles) -> None:
    """exp(factor·values), to single precision, several times as fast as NumPy's."""
    single, bits = np.float32, out.view(np.int32)
    scale = single(factor / np.log(2))
    for k in range(values.size):
        power = min(max(scale * values[k], single(-125)), single(125))
        whole = np.rint(power)
        x, series = (power - whole) * single(np.log(2)), single(1 / 5040)
        for term in (1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            series = series * x + single(term)
        bits[k] = single(series).view(np.int32) + (np.int32(whole) << 23)


@compiled
def skew(gaussian: Singles, table: Singles, halos: Singles, out: Singles) -> None:
    """`halos` gets exp(TAIL·g), and `out` the map that the response is then applied to."""
    exponential(gaussian, table[0, TAIL], halos)
    linear, skewed = table[0, LINEAR], table[0, HALOS]
    for k in range(out.size):
        out[k] = linear * gaussian[k] + skewed * halos[k]


@compiled
def respond(modes: Modes, runs: Runs, table: Singles, out: Modes) -> None:
    for run in range(len(runs)):
        response = table[runs[run, 2], RESPONSE]
        for k in range(runs[run, 0], runs[run, 1]):
            out[k] = _scaled(modes[k], response)


@compiled
def shear_modes(kappa: Modes, kernel: Modes, out: Modes) -> None:
    for k in range(kappa.size):
        out[0, k], out[1, k] = kernel[0, k] * kappa[k], kernel[1, k] * kappa[k]


@compiled
def weigh_residual(model: Singles, data: Singles, precision: Singles) -> float:
    """Turn both components of `model` into precision·(model − data), and return χ²."""
    total = 0.0
    for component in range(2):
        own, measured = model[component], data[component]
        for k in range(precision.size):
            residual = own[k] - measured[k]
            weighted = precision[k] * residual
            own[k] = weighted
            total += weighted * residual
    return total


@compiled
def convergence_pull(residual: Modes, kernel: Modes, scale: float, out: Modes) -> None:
    """The gradient by a bin's κ."""
    factor, first, second = np.float32(scale), residual[0], residual[1]
    for k in range(first.size):
        pull = kernel[0, k].conjugate() * first[k] + kernel[1, k].conjugate() * second[k]
        out[k] = _scaled(pull, factor)


@compiled
def through_response(
    pull: Modes, skewed: Modes, runs: Runs, table: Singles, slopes: Floats
) -> None:
    """Turn the gradient by a plane's κ into that by its `skewed` map."""
    for run in range(len(runs)):
        response, total = table[runs[run, 2], RESPONSE], np.float32(0)
        for k in range(runs[run, 0], runs[run, 1]):
            total += _dot(pull[k], skewed[k])
            pull[k] = _scaled(pull[k], response)
        slopes[runs[run, 2], RESPONSE] += runs[run, 3] * total


@compiled
def through_skew(
    pull: Singles, halos: Singles, gaussian: Singles, table: Singles, slopes: Floats
) -> None:
    """`gaussian` becomes the gradient by g, from that by the skewed map."""
    linear, steepness = table[0, LINEAR], table[0, HALOS] * table[0, TAIL]
    for start in range(0, pull.size, BLOCK):
        by_linear = by_halos = by_tail = np.float32(0)
        own, h, g = pull[start:][:BLOCK], halos[start:][:BLOCK], gaussian[start:][:BLOCK]
        for k in range(own.size):
            by_linear += own[k] * g[k]
            by_halos += own[k] * h[k]
            by_tail += own[k] * h[k] * g[k]
            g[k] = own[k] * (linear + steepness * h[k])
        slopes[0, LINEAR] += by_linear
        slopes[0, HALOS] += by_halos
        slopes[0, TAIL] += by_tail * table[0, HALOS]


@compiled
def free_pull(
    pull: Modes, free: Modes, data: Modes, runs: Runs, table: Singles, slopes: Floats
) -> float:
    """Turn the gradient by g into that by z, less a unit normal's. Returns the prior's Σ|u|²/2."""
    total = 0.0
    for run in range(len(runs)):
        ring, repeats = runs[run, 2], runs[run, 3]
        g_free, u_data, u_free = table[ring, G_FREE], table[ring, U_DATA], table[ring, U_FREE]
        pull_d = pull_z = white_d = white_z = np.float32(0)
        for k in range(runs[run, 0], runs[run, 1]):
            z, d, by_g = free[k], data[k], pull[k]
            white = _scaled(d, u_data) + _scaled(z, u_free)
            pull_d, pull_z = pull_d + _dot(by_g, d), pull_z + _dot(by_g, z)
            white_d, white_z = white_d + _dot(white, d), white_z + _dot(white, z)
            pull[k] = _scaled(by_g, g_free) + _scaled(white, u_free) - z
        slopes[ring, G_DATA] += repeats * pull_d
        slopes[ring, G_FREE] += repeats * pull_z
        slopes[ring, U_DATA] += repeats * white_d
        slopes[ring, U_FREE] += repeats * white_z
        total += repeats * (u_data * white_d + u_free * white_z)
    return total / 2


@compiled
def kick_and_turn(
    free: Singles, momentum: Singles, pull: Singles, kick: float, angle: float
) -> None:
    """The pull acts for `kick`, and then the unit normal's own motion is followed exactly."""
    time, cos, sin = np.float32(kick), np.float32(np.cos(angle)), np.float32(np.sin(angle))
    for k in range(free.size):
        z, p = free[k], momentum[k] - time * pull[k]
        free[k], momentum[k] = cos * z + sin * p, cos * p - sin * z


@compiled
def half_square(modes: Modes, repeats: Singles) -> float:
    total = 0.0
    for plane in modes:
        for k in range(plane.size):
            total += repeats[k] * _dot(plane[k], plane[k])
    return total / 2
