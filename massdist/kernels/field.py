"""The loops between the Fourier transforms of the field posterior's gradient.

Maps and modes are single precision, and sums double but for short runs. A `table` has a row of
coefficients for each ring of wavenumbers, and `slopes` gathers the energy's derivative by each.
"""

import numpy as np
from numpy.typing import NDArray

from massdist.kernels import compiled

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Modes = NDArray[np.complex64]
Runs = NDArray[np.uint32]  # by row: where modes of one ring start and stop, the ring, their repeats

# g = G_DATA·d + G_FREE·z and u = U_DATA·d + U_FREE·z, for the data's modes d and the unknowns z.
# κ = LINEAR·g + HALOS·exp(s·g), mode by mode.
G_DATA, G_FREE, U_DATA, U_FREE, LINEAR, HALOS = range(6)
COEFFICIENTS = 6
NUDGE = 1e-6  # of a prior deviation, for the derivatives of the table


@compiled
def ring_table(
    parameters: Floats, rings: Floats, weight: float, share: float, out: Floats
) -> float:
    """Fill a table, and return ln |∂z/∂u|. `field_model` defines the parameters and the rings.

    z = √M·(u − m), for the mean m and precision M that u would have if κ were linear in g and the
    noise even. Holding z fixed while the parameters move keeps the map where the data have put it.
    """
    amplitude, tail, blur = np.exp(parameters[0]), np.exp(parameters[1]), np.exp(parameters[5])
    skewed = 1 / (1 + np.exp(-parameters[2]))
    linear, halos = 1 - skewed, skewed / np.sqrt(np.expm1(tail * tail))
    x, spread, modes, window = rings[0], rings[1], rings[2], rings[3]
    variance = smoothed = jacobian = 0.0
    for ring in range(1, x.size):
        root = np.exp((parameters[3] - parameters[4] * x[ring]) * x[ring] / 2)
        response = np.exp(-spread[ring] * blur * blur)
        variance += modes[ring] * root**2
        smoothed += modes[ring] * (root * response * window[ring]) ** 2
        out[ring, G_FREE], out[ring, LINEAR] = root, response
    unit = np.sqrt(modes.sum() / variance)
    slope = amplitude * np.sqrt(variance / smoothed)  # of κ against g, on average
    scale = slope / (linear + halos * tail)
    out[0] = 0
    out[0, U_FREE] = 1  # the mean makes no shear
    for ring in range(1, x.size):
        root, response = unit * out[ring, G_FREE], out[ring, LINEAR]
        gain = slope * response * root
        mean = gain * weight / (1 + gain * gain * weight)
        width = 1 / np.sqrt(1 + gain * gain * weight * share)
        out[ring, G_DATA], out[ring, G_FREE] = root * mean, root * width
        out[ring, U_DATA], out[ring, U_FREE] = mean, width
        out[ring, LINEAR] = scale * response * linear
        out[ring, HALOS] = scale * response * halos * np.exp(-tail * tail / 2)
        jacobian -= modes[ring] * np.log(width)
    return jacobian


@compiled
def parameter_slopes(
    parameters: Floats,
    deviations: Floats,
    rings: Floats,
    weight: float,
    share: float,
    table: Floats,
    jacobian: float,
    slopes: Floats,
) -> Floats:
    """The energy's derivative by each parameter, per prior deviation, through the table."""
    found, moved = np.empty(parameters.size), np.empty_like(table)
    for n in range(parameters.size):
        nudged = parameters.copy()
        nudged[n] += NUDGE * deviations[n]
        change = ring_table(nudged, rings, weight, share, moved) - jacobian
        for ring in range(table.shape[0]):
            for column in range(COEFFICIENTS):
                change += slopes[ring, column] * (moved[ring, column] - table[ring, column])
        found[n] = change / NUDGE
    return found


@compiled
def _dot(first: complex, second: complex) -> float:
    return first.real * second.real + first.imag * second.imag


@compiled
def _scaled(mode: complex, factor: float) -> complex:
    """A real factor would otherwise be made complex, at twice the work."""
    return complex(mode.real * factor, mode.imag * factor)


@compiled
def gaussian_modes(
    free: Modes, data: Modes, runs: Runs, table: Singles, out: Modes, copy: Modes
) -> None:
    for run in range(len(runs)):
        by_data, by_free = table[runs[run, 2], G_DATA], table[runs[run, 2], G_FREE]
        for k in range(runs[run, 0], runs[run, 1]):
            out[k] = copy[k] = _scaled(data[k], by_data) + _scaled(free[k], by_free)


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
def shear_modes(
    gaussian: Modes, halos: Modes, runs: Runs, table: Singles, kernel: Modes, out: Modes
) -> None:
    for run in range(len(runs)):
        linear, skewed = table[runs[run, 2], LINEAR], table[runs[run, 2], HALOS]
        for k in range(runs[run, 0], runs[run, 1]):
            kappa = _scaled(gaussian[k], linear) + _scaled(halos[k], skewed)
            out[0, k], out[1, k] = kernel[0, k] * kappa, kernel[1, k] * kappa


@compiled
def weigh_residual(model: Singles, data: Singles, precision: Singles) -> float:
    """Turn `model` into precision·(model − data), and return χ²."""
    total = 0.0
    for k in range(precision.size):
        residual = model[k] - data[k]
        weighted = precision[k] * residual
        model[k] = weighted
        total += weighted * residual
    return total


@compiled
def convergence_pull(
    residual: Modes,
    kernel: Modes,
    scale: float,
    gaussian: Modes,
    halos: Modes,
    runs: Runs,
    table: Singles,
    slopes: Floats,
    out: Modes,
) -> None:
    """`residual[0]` becomes the gradient by κ, and `out` that by exp(s·g)."""
    factor, first, second = np.float32(scale), residual[0], residual[1]
    for k in range(first.size):
        pull = kernel[0, k].conjugate() * first[k] + kernel[1, k].conjugate() * second[k]
        first[k] = _scaled(pull, factor)
    for run in range(len(runs)):
        ring, skewed = runs[run, 2], table[runs[run, 2], HALOS]
        by_linear = by_halos = np.float32(0)
        for k in range(runs[run, 0], runs[run, 1]):
            by_linear += _dot(first[k], gaussian[k])
            by_halos += _dot(first[k], halos[k])
            out[k] = _scaled(first[k], skewed)
        slopes[ring, LINEAR] += runs[run, 3] * by_linear
        slopes[ring, HALOS] += runs[run, 3] * by_halos


@compiled
def through_exponential(pull: Singles, halos: Singles, gaussian: Singles, tail: float) -> float:
    """Turn the gradient by exp(s·g) into that by g, and return the derivative by s."""
    total, factor = 0.0, np.float32(tail)
    for k in range(pull.size):
        product = pull[k] * halos[k]
        total += product * gaussian[k]
        pull[k] = factor * product
    return total


@compiled
def free_pull(
    through_halos: Modes,
    by_kappa: Modes,
    free: Modes,
    data: Modes,
    runs: Runs,
    table: Singles,
    slopes: Floats,
    out: Modes,
) -> float:
    """The gradient by z, less that of a unit normal. Returns the prior's energy, Σ|u|²/2."""
    total = 0.0
    for run in range(len(runs)):
        ring, repeats = runs[run, 2], runs[run, 3]
        linear, g_free = table[ring, LINEAR], table[ring, G_FREE]
        u_data, u_free = table[ring, U_DATA], table[ring, U_FREE]
        pull_d = pull_z = white_d = white_z = np.float32(0)
        for k in range(runs[run, 0], runs[run, 1]):
            z, d = free[k], data[k]
            pull = through_halos[k] + _scaled(by_kappa[k], linear)
            white = _scaled(d, u_data) + _scaled(z, u_free)
            pull_d, pull_z = pull_d + _dot(pull, d), pull_z + _dot(pull, z)
            white_d, white_z = white_d + _dot(white, d), white_z + _dot(white, z)
            out[k] = _scaled(pull, g_free) + _scaled(white, u_free) - z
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
    for k in range(modes.size):
        total += repeats[k] * _dot(modes[k], modes[k])
    return total / 2
