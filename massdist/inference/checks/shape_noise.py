"""How much of a catalogue's stated noise is noise.

It comes from the scatter of the shapes, to which a strong cluster's own shear adds several percent.
That shear is shared by the galaxies of a cell, and noise is not, so the two can be told apart.
"""

import numpy as np

from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.preparation.noise import estimate_width

# Beyond this share of the scatter, the data are a simulation with little noise. Lensing then makes
# a B mode of its own, through the sources' clustering and redshifts, and the stated noise is kept
# to allow for it. It is a judgement: Abell 2744 reaches 0.06, and a noise-free catalogue 0.38.
MOST_SIGNAL = 0.15


def noise_share(shear: Floats, weight: Floats, shape_variance: float) -> Floats:
    """Of each cell's stated variance, 1 / `weight`. `shear` is (2, rows, cols).

    `shape_variance` is that of one component of one galaxy's shape.
    """
    seen, galaxies = weight > 0, weight * shape_variance
    excess = weight * np.sum(shear**2, axis=0) / 2 - seen
    if excess.sum() > MOST_SIGNAL * galaxies.sum():
        return np.ones(seen.shape)
    width = estimate_width(galaxies[seen].mean())
    near_excess, near_galaxies = fourier.smooth(np.array([excess, galaxies]), width)
    signal = np.divide(near_excess, near_galaxies, out=np.zeros(seen.shape), where=seen)
    return 1 - np.clip(signal, -MOST_SIGNAL, MOST_SIGNAL)
