"""The rows of the `checks` table: when each check fails, and what it then tells the user."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Row
from massdist.analyses.checks.tasks import ShapeSums
from massdist.analyses.setup import Setup
from massdist.inference.checks.b_mode import b_mode_estimate, b_trend_estimate, turn_estimate
from massdist.inference.checks.estimate import Estimate
from massdist.inference.checks.mean_shape import (
    STRENGTHS,
    lensing_variance,
    mean_estimate,
    strength_chances,
)
from massdist.inference.checks.residual import ResidualSums
from massdist.inference.checks.trends import PatchMeans, TrendSums, trend_estimate
from massdist.physics.power import power_spectrum

# The chance that clean data fail each of four families of checks: the B mode, turned shapes, the
# mean shape, and all the trends together. The redshift bins share as much again, so that under 2%
# of clean runs have any suspect case.
FALSE_ALARM = 0.002
# Neighbouring patches share their largest modes, so their mean shears are not independent. This
# factor on lensing's variance is a judgement, which `python -m benchmarks.checks` bears out.
SHARED_MODES = 3.0


@dataclass(frozen=True)
class Check:
    """`finding` says what was measured, and `advice` what to do should it fail.

    Both are ASCII, so that a FITS table can hold them.
    """

    name: str
    estimate: Estimate
    finding: str
    advice: str
    is_trend: bool = False


def has_psf(setup: Setup) -> bool:
    return bool(setup.galaxies and setup.config.input.columns.get("psf_e1"))


def row_of(check: Check, setup: Setup) -> Row:
    settings, limit = setup.config.checks, FALSE_ALARM
    if check.is_trend:
        limit /= has_psf(setup) + len(settings.columns) + 3 * len(settings.maps)
    if setup.case.bins and setup.galaxies:
        limit /= len(setup.galaxies.data.bins)
    estimate = check.estimate
    passed = not estimate.p_value < limit
    return {
        "check": check.name,
        "value": estimate.value,
        "error": estimate.error,
        "p_value": estimate.p_value,
        "passed": passed,
        "p_limit": limit,
        "finding": check.finding if passed else f"{check.finding} {check.advice}",
    }


def _with_error(estimate: Estimate) -> str:
    """To the error's second digit."""
    places = 1 - math.floor(math.log10(estimate.error))
    if not 0 <= places <= 5:
        return f"{estimate.value:.3g} +/- {estimate.error:.2g}"
    return f"{estimate.value:z.{places}f} +/- {estimate.error:.{places}f}"


def _by_component(parts: Sequence[float]) -> str:
    known = ((axis, part) for axis, part in enumerate(parts, 1) if not math.isnan(part))
    return " and ".join(f"{part:.2g} in e{axis}" for axis, part in known)


def residual_checks(setup: Setup, patches: Sequence[ResidualSums]) -> Iterator[Check]:
    b_mode = b_mode_estimate([each.b_mode for each in patches])
    yield Check(
        "b_mode",
        b_mode,
        f"The B mode, which lensing cannot make, has {b_mode.value:.2f} times the noise's "
        f"variance, and reaches S/N {b_mode.parts[0]:.1f}.",
        "Check the shapes' signs and angles, their flags and the noise.",
    )
    if setup.case.is_mock:  # whose shear the run has made itself
        return
    if sum(each.turn.variance for each in patches) > 0:
        turn = turn_estimate([each.turn for each in patches])
        yield Check(
            "turned_shapes",
            turn,
            "The signal is too weak to measure an angle by which the shapes might be turned."
            if math.isnan(turn.value)
            else f"The shapes are turned by {_with_error(turn)} degrees from a lensing pattern.",
            "The B mode follows the E mode. Check that e1 and e2 are measured along RA and Dec, "
            "and not along the camera's axes. Positive angles run from north through east.",
        )
    for number, name in enumerate(setup.config.checks.maps):
        if trend := b_trend_estimate([each.trends[number] for each in patches]):
            yield Check(
                f"b_mode_with_{name}_map",
                trend,
                f"The B mode's |S/N| changes by {_with_error(trend)} for each unit of the map "
                f'"{name}".',
                "The noise, or a systematic, follows that map. Check the weights, or mask its "
                "extremes with input.mask.",
                is_trend=True,
            )


def _patch_means(patches: Sequence[ShapeSums]) -> PatchMeans | None:
    means = [each.mean for each in patches if each.mean]
    if len(means) < max(len(patches), 2):
        return None
    strength = strength_chances(means, power_spectrum) @ STRENGTHS
    variances = [
        1 / each.weight
        + SHARED_MODES * strength * lensing_variance(power_spectrum, each.area_arcmin2)
        for each in means
    ]
    return PatchMeans(np.array([each.mean for each in means]), np.array(variances))


def _mean_check(setup: Setup, patches: Sequence[ShapeSums]) -> Iterator[Check]:
    calibration = setup.galaxies and setup.galaxies.data.calibration
    means = [each.mean for each in patches if each.mean and not each.mean.near_pole]
    if not means or (calibration and any(calibration.mean)):  # once subtracted, it cannot fail
        return
    mean = mean_estimate(means, power_spectrum)
    way = "with --set input.subtract_mean=true" if calibration else "from the shear map"
    yield Check(
        "mean_shape",
        mean,
        f"The mean shape is {_by_component(mean.parts)}, where noise and lensing give "
        f"+/- {mean.error:.2g}.",
        f"That makes false structure along the edges. If it is an additive bias, remove it {way}.",
    )


def shape_checks(setup: Setup, patches: Sequence[ShapeSums]) -> Iterator[Check]:
    yield from _mean_check(setup, patches)
    settings = setup.config.checks
    if not (has_psf(setup) or settings.columns or settings.maps):
        return
    between = _patch_means(patches)

    def of_shapes(name: str, words: str, sums: list[TrendSums], advice: str) -> Iterator[Check]:
        if trend := trend_estimate(sums, between, alike=False):
            finding = (
                f"For each unit of {words}, the shapes change by "
                f"{_by_component(trend.parts)}, with an error of {trend.error:.2g}."
            )
            yield Check(f"shapes_with_{name}", trend, finding, advice, is_trend=True)

    psf = [each.psf for each in patches if each.psf]
    if psf and (leakage := trend_estimate(psf, between, alike=True)):
        yield Check(
            "psf_leakage",
            leakage,
            f"The PSF leakage is {_with_error(leakage)} ({_by_component(leakage.parts)}).",
            "Correct the shapes for it. input.selection_a subtracts a share of the PSF's shape.",
            is_trend=True,
        )
    for number, name in enumerate(settings.columns):
        sums = [each.columns[number] for each in patches]
        advice = "Correct the shapes for it, or cut its extremes with input.select."
        yield from of_shapes(name, f'"{name}"', sums, advice)
    for number, name in enumerate(settings.maps):
        advice = "Correct the shapes for it, or mask its extremes with input.mask."
        sums = [each.maps[number] for each in patches]
        yield from of_shapes(f"{name}_map", f'the map "{name}"', sums, advice)
        if trend := trend_estimate([each.kappa[number] for each in patches], None, alike=True):
            finding = f'For each unit of the map "{name}", kappa changes by {_with_error(trend)}.'
            yield Check(f"kappa_with_{name}_map", trend, finding, advice, is_trend=True)
