"""What the field posterior will cost, judged before any map is made.

`python -m benchmarks.field_cost` checks these constants, which were fitted to such runs.
"""

import math

from massdist.analyses.field.chains import sampled_shape
from massdist.analyses.setup import Setup
from massdist.inference.posterior.field_chain import THIN, WARM_UP
from massdist.inference.posterior.field_sampler import CHAINS, LEGS

GRADIENT_SECONDS, PIXEL_SECONDS = 1.6e-4, 2.2e-8  # of one core: a gradient, and each of its pixels
# Gradients for each trajectory of the first leg, counting those of any later legs. A quiet field
# needs about 10, and one with a strong cluster 100. A single field or a wide patch may be either.
QUIET_GRADIENTS, UNKNOWN_GRADIENTS, WIDE_PIXELS = 18, 30, 20_000
# Only the box about the data is sampled. It is about twice their area in a patch at a survey's
# edge, and leaves out the border of a single field.
BOX_OVER_DATA, BOX_OF_FIELD = 2.0, 0.75
# Bins that are sampled together have more that must mix, and go on for more legs.
JOINT_FACTOR = 1.3
# At the peak, with the MAP that it loads; for a further bin or sum of bins; and for each sample.
PIXEL_BYTES, BIN_BYTES, KEPT_BYTES = 550, 300, 20


def _is_sum(setup: Setup) -> bool:
    """Whether the case is worked out from the bins' chains, and has none of its own."""
    if setup.case.bins or not setup.tomography:
        return setup.case.is_union
    return setup.tomography.sums_to_observed


def most_tasks(setup: Setup) -> int:
    """For one patch and case."""
    return LEGS + 1 if _is_sum(setup) else (CHAINS + 1) * LEGS


def chain_bytes(setup: Setup) -> float:
    """What a task needs that samples that case, with any others of its group."""
    settings = setup.config.field
    cases = setup.tomography.cases if setup.tomography else 1
    kept = settings.keep_samples * KEPT_BYTES * settings.samples
    return setup.pixels * (PIXEL_BYTES + (cases - 1) * BIN_BYTES + cases * kept)


def chain_seconds(setup: Setup, filled: float = 1.0) -> float:
    """For one patch and case, if its data fill that share of it."""
    if _is_sum(setup):
        return 0.0
    shape = sampled_shape(setup.patch.grid.shape, setup.smoothing, setup.config.patches.padding)
    single = setup.patch.nside is None
    pixels = math.prod(shape) * (BOX_OF_FIELD if single else min(BOX_OVER_DATA * filled, 1))
    gradients = UNKNOWN_GRADIENTS if single or pixels > WIDE_PIXELS else QUIET_GRADIENTS
    trajectories = CHAINS * WARM_UP + THIN * setup.config.field.samples
    alone = trajectories * gradients * (GRADIENT_SECONDS + PIXEL_SECONDS * pixels)
    return alone * (JOINT_FACTOR if setup.tomography and setup.case.is_bin else 1)


def in_words(seconds: float) -> str:
    scale, unit = (
        (3600, "hours") if seconds > 7200 else (60, "minutes") if seconds > 120 else (1, "seconds")
    )
    return f"about {seconds / scale:,.{1 if seconds < 10 * scale else 0}f} core-{unit}"
