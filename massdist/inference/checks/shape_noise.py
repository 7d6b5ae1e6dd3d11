"""How much of a catalogue's stated noise is noise.

It comes from the scatter of the shapes, to which a strong cluster's own shear adds several percent.
That shear is shared by the galaxies of a cell, and noise is not, so the two can be told apart.
"""

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.preparation.noise import estimate_width

# Galaxies' shapes scatter by 0.2 or more. Far less is a simulation with little noise, in which
# lensing makes a B mode of its own, through the sources' clustering and redshifts. The stated noise
# is then kept, to allow for that.
LEAST_SHAPE_NOISE = 0.1
# Lensing's share at any place is held to twice the whole field's, within these limits, so that a
# few wild shapes cannot take the noise away. They are judgements: Abell 2744's share is 0.06.
LOCAL_LIMITS = (0.15, 0.6)


def noise_share(shear: Floats, weight: Floats, shape_variance: float) -> Floats:
    """Of each cell's stated variance, 1 / `weight`. `shear` is (2, rows, cols).

    `shape_variance` is that of one component of one galaxy's shape.
    """
    seen, galaxies = weight > 0, weight * shape_variance
    excess = weight * np.sum(shear**2, axis=0) / 2 - seen
    overall = excess.sum() / galaxies.sum()
    if shape_variance * (1 - overall) < LEAST_SHAPE_NOISE**2:
        return np.ones(seen.shape)
    width = estimate_width(galaxies[seen].mean())
    near_excess, near_galaxies = fourier.smooth(np.array([excess, galaxies]), width)
    signal = np.divide(near_excess, near_galaxies, out=np.zeros(seen.shape), where=seen)
    most = np.clip(2 * overall, *LOCAL_LIMITS)
    return 1 - np.clip(signal, -most, most)
