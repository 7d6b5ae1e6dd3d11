"""What a simulation's values show to be wrong with it.

A run judges its data's signs against their noise. A simulation has none, so the B mode's share of
its power is judged instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.signs import Signs
from massdist.inference.shear import invert
from massdist.inputs.files import problem, remark

LARGEST_RMS = 1.0  # a strong cluster's field has a tenth of that
LARGEST_VALUE = 99  # from which a value stands for a missing one
MOST_MISSING = 0.01  # of a flat map's pixels
PURE = 0.2  # lensing leaves less than this share of the power in the B mode; noise leaves half
TROUGHS = -1.0  # a skewness that chance does not reach
SAMPLED_SIDE = 256
FINEST, WIDEST = 1.0, 4.0  # pixels: the scales between which the modes are compared


@dataclass(frozen=True)
class _Modes:
    b_share: float
    skewness: float  # of the E mode


def _modes(shear: Floats, known: Flags) -> _Modes:
    """Of the middle of a (2, rows, cols) shear, tapered so that its edges make no B mode."""
    top, left = (max(side - SAMPLED_SIDE, 0) // 2 for side in known.shape)
    middle = np.s_[..., top : top + SAMPLED_SIDE, left : left + SAMPLED_SIDE]
    shear, known = shear[middle], known[middle]
    taper = np.clip(2 * fourier.smooth(known.astype(float), WIDEST) - 1, 0, 1) ** 2
    taper *= np.outer(*map(np.hanning, known.shape))
    both = np.array(invert(shear * taper))
    e_mode, b_mode = fourier.smooth(both, FINEST) - fourier.smooth(both, WIDEST)
    e_power, b_power = np.mean(e_mode**2), np.mean(b_mode**2)
    if not e_power:
        return _Modes(b_share=0.0, skewness=0.0)
    # A tapered map has fewer pixels that count, which would raise the skewness.
    counted = np.mean(taper**2) ** 1.5 / np.mean(taper**3)
    return _Modes(b_power / (e_power + b_power), counted * np.mean(e_mode**3) / e_power**1.5)


def _mirrored(shear: Floats) -> Floats:
    return np.array([shear[0], -shear[1]])


def is_shear(pair: Floats) -> bool:
    """Whether two maps are a shear's components. Two convergences are half E mode and half B."""
    known = (np.abs(pair[0]) < LARGEST_VALUE) & (np.abs(pair[1]) < LARGEST_VALUE)
    pair = np.where(known, pair, 0.0)
    shares = [_modes(each, known).b_share for each in (pair, _mirrored(pair))]
    return bool(pair.any()) and any(not PURE < share < 1 - PURE for share in shares)


def sign_warnings(url: str, shear: Floats, known: Flags, applied: Signs) -> Iterator[str]:
    """`shear` has had the signs `applied` to it already."""
    given, mirrored = _modes(shear, known), _modes(_mirrored(shear), known)
    if given.b_share < PURE:
        if given.skewness < TROUGHS:
            signs = [-applied[0], -applied[1]]
            fault = "the simulation's shear makes troughs where lensing makes peaks"
            yield remark(url, f'{fault}. Check its convention, and --set "input.signs={signs}"')
        return
    fault = (
        f"the simulation has a B mode, with {given.b_share:.0%} of its shear's power, so the "
        "mocks lose signal"
    )
    if mirrored.b_share < PURE:
        first = applied[0] * (1 if mirrored.skewness >= 0 else -1)
        signs = [first, -first * applied[0] * applied[1]]
        yield remark(url, f'{fault}. Check its convention, and --set "input.signs={signs}"')
    else:
        yield remark(url, f"{fault}. Are its components swapped, or do they hold noise already?")


def check_size(url: str, fields: Floats, known: Flags, amplitude: float) -> None:
    """Refuse values that cannot be lensing's, unless the `amplitude` makes them so."""
    rms = float(np.sqrt(np.mean(fields[:, known] ** 2))) if known.any() else 0.0
    if min(rms, amplitude * rms) > LARGEST_RMS:
        raise problem(
            url,
            f"its values have an rms of {rms:,.3g}, which is far too large for a convergence or a "
            "shear. If they are a surface density, divide them by the critical density.",
        )


def gap_warnings(url: str, known: Flags) -> Iterator[str]:
    """A flat map may land anywhere on a patch, so it is refused if it has more than a few gaps."""
    missing = 1 - known.mean()
    if missing > MOST_MISSING:
        raise problem(
            url,
            f"{missing:.0%} of its pixels have no value, and the mocks would have no lensing "
            "there. Give a map without a mask: the run's own is applied to it.",
        )
    if missing:
        yield remark(url, f"{(~known).sum():,} of its pixels have no value, and are taken as 0.")
