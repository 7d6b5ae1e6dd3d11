"""A patch's B mode, once lensing is taken out, and the sums that the checks need of it.

Holes, edges and uneven weights turn some of the E mode into B. So the MAP's shear is subtracted,
and then that of a linear fit which is far freer than any sky needs. That fit takes some of the
noise too. Maps of pure noise go through it as well, and show how much.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Complexes, Flags, Floats
from massdist.inference.checks.b_mode import BModeSums, BTrendSums, TurnSums
from massdist.inference.checks.cells import Cells
from massdist.inference.checks.lensing_fit import without_lensing
from massdist.inference.checks.shape_noise import noise_share
from massdist.inference.filters.smoothed_maps import (
    filtered_variance,
    levelled_weight,
    smoothing_response,
)
from massdist.inference.shear import Shear, ShearOperator, components, is_white, precision

# The fit's prior has this many times the noise's power, up to this many radians a smoothing
# length. Both are first choices, which `python -m benchmarks.checks` bears out.
FIT_POWER, FIT_REACH = 30.0, 1.5
# Nulls: as many as hold this many cells, which keeps the checks to a few hundredths of a second.
NULL_CELLS, LEAST_NULLS, MOST_NULLS = 100_000, 8, 32
NULL_SMOOTHING = 1.5  # smoothing lengths, over which the nulls' loss to the fit is averaged
# Reduced shear adds κ·γ, which has a B mode of its own. The MAP shrinks both factors, so up to
# this many times its κ·γ may be taken out.
MOST_SECOND_ORDER = 2.5


@dataclass(frozen=True)
class ResidualSums:
    b_mode: BModeSums
    turn: TurnSums
    trends: list[BTrendSums]


@dataclass(frozen=True, eq=False)
class _Modes:
    """Smoothed maps of stacks of shear fields, all seen through one `weight`."""

    weight: Floats
    response: Complexes

    def e(self, fields: Floats) -> Floats:
        spectra = fourier.to_spectrum(fields * self.weight) * self.response
        return fourier.to_map(spectra.sum(axis=-3), self.weight.shape)

    def b(self, fields: Floats) -> Floats:
        return self.e(-_turned(fields))

    def variance(self, of_cells: Floats) -> Floats:
        return filtered_variance(self.weight**2 * of_cells, self.response)


def _turned(fields: Floats) -> Floats:
    """Times i, which is by 45°."""
    return np.stack([-fields[..., 1, :, :], fields[..., 0, :, :]], axis=-3)


def _fit_power(cells: Cells, weight: Floats) -> Floats:
    radians = 2 * np.pi * cells.smoothing * np.hypot(*fourier.frequencies(cells.shape))
    return FIT_POWER / (1 + (radians / FIT_REACH) ** 4) * weight.mean() / np.mean(weight**2)


def _covariance_sum(first: np.ndarray, second: np.ndarray, smoothing: float) -> float:
    """Σ first(x)·second(y)·ρ(x − y)², where ρ is the correlation of smoothed noise."""
    spread = fourier.smooth(second.astype(float), smoothing)
    return float(np.sum(first * spread)) * max(2 * math.pi * smoothing**2, 1)


def _perimeter(area: Flags) -> float:
    """Steps along the grid overstate a slanting edge, by 4/π on average."""
    return math.pi / 4 * sum(np.count_nonzero(area != np.roll(area, 1, axis)) for axis in (0, 1))


def _trend_sums(snr: Floats, template: Floats, area: Flags, smoothing: float) -> BTrendSums:
    known = area & np.isfinite(template)
    values, size = np.where(known, template, 0), np.abs(snr) * known
    pairs = ((values, values), (values, known), (known, known))
    return BTrendSums(
        cells=int(known.sum()),
        template=values.sum(),
        template_squares=np.sum(values**2),
        size=size.sum(),
        products=np.sum(values * size),
        covariances=[_covariance_sum(first, second, smoothing) for first, second in pairs],
    )


def _nulls(variance: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Shear fields of pure noise, in stacks that take little memory."""
    count = np.clip(NULL_CELLS // variance.size, LEAST_NULLS, MOST_NULLS)
    batches = min(count, math.ceil(LEAST_NULLS * variance.size / NULL_CELLS))
    for batch in np.array_split(range(count), batches):
        yield np.sqrt(variance) * rng.standard_normal((len(batch), 2, *variance.shape), "f4")


def _kept_share(kept: Floats, raw: Floats, smoothing: float) -> Floats:
    """Of the noise's variance at each place, from the nulls' squares after the fit and before."""
    near_kept, near_raw = fourier.smooth(np.array([kept, raw]), NULL_SMOOTHING * smoothing)
    return np.clip(near_kept / np.maximum(near_raw, 1e-9), 0.01, None)


def residual_sums(
    shear: Shear,
    kappa: Floats,
    *,
    smoothing: float,
    area: Flags,
    templates: Sequence[Floats],
    rng: np.random.Generator,
    shape_variance: float | None = None,
) -> ResidualSums:
    """The sums over `area`, given the MAP `kappa`.

    `templates` are maps, NaN where unknown, with which the B mode's size might go. If the noise
    was measured from galaxies, `shape_variance` is that of one component of one of them.
    """
    cells, weight = Cells.over(shear.shape, smoothing), precision(shear)
    total = cells.sums(weight)
    seen, total = total > 0, np.where(total > 0, total, 1)
    model = ShearOperator(shear.shape).forward(kappa)
    data, fitted, second_order = (
        cells.sums(weight * field) / total for field in (components(shear), model, kappa * model)
    )
    variance, area = seen / total, cells.mostly(area)
    if shape_variance:
        variance *= noise_share(data, seen * total, shape_variance)
    merged = Shear(0j * total, total**-0.5, seen, footprint=cells.mostly(shear.footprint))
    modes = _Modes(
        levelled_weight(merged, cells.smoothing), smoothing_response(cells.shape, cells.smoothing)
    )
    e_map, plain_noise = modes.e(data), modes.variance(variance)

    def cleaned(fields: Floats) -> Floats:
        if is_white(shear):  # then nothing leaks
            return fields
        return without_lensing(fields, modes.weight, _fit_power(cells, modes.weight))

    # The B mode that turned shapes would have is the E mode's own.
    matched = fourier.smooth(e_map * area / plain_noise, cells.smoothing)
    matched = _turned(ShearOperator(cells.shape).forward(matched))
    residual, second_order, matched = cleaned(np.array([data - fitted, second_order, matched]))

    signal = np.maximum(fourier.smooth(e_map**2 - plain_noise, 2 * cells.smoothing), 0)
    unmodelled, bend = BModeSums.UNMODELLED**2 * signal, modes.b(second_order)
    probe = area * bend / (plain_noise + unmodelled)

    def straightened(b_maps: Floats) -> tuple[Floats, Floats]:
        """Less the share of the second order that fits each best, and those shares."""
        shares = np.sum(b_maps * probe, axis=(-2, -1)) / (np.sum(bend * probe) + 1e-30)
        shares = np.clip(shares, -MOST_SECOND_ORDER, MOST_SECOND_ORDER)
        return b_maps - np.multiply.outer(shares, bend), shares

    raw_squares, kept_squares, kept_products = np.zeros((3, *cells.shape))
    for nulls in _nulls(variance, rng):
        raw, kept = modes.b(nulls), modes.b(cleaned(nulls))
        raw_squares += np.sum(raw**2, axis=0) * area / plain_noise
        kept_squares += np.sum(straightened(kept)[0] ** 2, axis=0) * area / plain_noise
        kept_products += np.sum(raw * kept, axis=0) * area / plain_noise
    kept_share = _kept_share(kept_squares, raw_squares, cells.smoothing)
    # The loss is greatest along the very edge, which that local average understates.
    null_square = np.sum(kept_squares / kept_share) / raw_squares.sum()
    b_map, share = straightened(modes.b(residual))
    snr = b_map / np.sqrt(kept_share * plain_noise + unmodelled)
    pull = modes.weight * matched
    from_noise = area.sum() * kept_products.sum() / raw_squares.sum()
    return ResidualSums(
        BModeSums(
            cells=int(area.sum()),
            perimeter=_perimeter(area),
            squares=snr[area] @ snr[area] / null_square,
            squares_variance=2 * _covariance_sum(area, merged.footprint, cells.smoothing),
            largest=np.abs(snr[area]).max(),
            smoothing=cells.smoothing,
        ),
        TurnSums(
            across=np.sum(pull * (data - fitted - share * second_order)),
            along=np.sum(pull * _turned(data)) - from_noise,
            variance=np.sum(pull**2 * variance),
        ),
        [_trend_sums(snr, cells.means(each), area, cells.smoothing) for each in templates],
    )
