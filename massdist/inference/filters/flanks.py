"""How much of a peak's S/N is its own, and not that of a higher peak on whose flank it lies.

Noise on a halo's flank makes peaks far higher than noise alone could.
"""

import numpy as np

from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters.smoothed_maps import SmoothedMaps
from massdist.inference.peaks import countable_pixels
from massdist.kernels.peaks import mark_peaks
from massdist.kernels.relief import saddles

# Below this S/N a higher peak may be noise, whose flank the nulls allow for already.
LEAST_NEIGHBOUR = 4.0
# Halos are not round, so the flank is taken to reach at least this near to the saddle, in S/N.
# A peak of pure noise at S/N 4 has its saddle about this far above zero, or less.
BELOW_SADDLE = 2.0
_RING = np.exp(2j * np.pi * np.arange(48) / 48)


def _peak_pixels(snr: Floats, points: Floats) -> np.ndarray:
    """A refined position lies within a pixel of its peak's, which is the highest there."""
    steps = np.indices((2, 2)).reshape(2, 4).T
    around = np.minimum(np.floor(points).astype(int)[:, None] + steps, np.subtract(snr.shape, 1))
    return around[np.arange(len(points)), snr[around[..., 0], around[..., 1]].argmax(axis=1)]


def flank_snr(maps: SmoothedMaps, points: Floats) -> Floats:
    """The S/N of the flank under each peak at (n, 2) rows and columns. It is 0 if there is none.

    The flank's height is the median about the higher peak, at this one's distance from it. It is
    no higher than the saddle between the two.
    """
    snr, footprint = maps.snr, maps.shear.footprint
    rows, cols = _peak_pixels(snr, points).T
    land = np.flatnonzero(footprint & (snr > 0))
    # A summit on a hole's rim is not in the catalogue, so the highest peak near it stands for it.
    peaks = mark_peaks(snr, countable_pixels(footprint))
    found = saddles(snr, land[np.argsort(-snr.ravel()[land], kind="stable")], peaks)
    saddle, higher = (values.reshape(snr.shape)[rows, cols] for values in found)
    beside: Flags = (higher >= 0) & (snr.ravel()[higher] >= LEAST_NEIGHBOUR)
    top_row, top_col = np.divmod(higher[beside], snr.shape[1])
    centres = (top_col + 1j * top_row)[:, None]
    ring = centres + ((cols + 1j * rows)[beside, None] - centres) * _RING
    at = tuple(np.rint([ring.imag, ring.real]).astype(int) % np.array(snr.shape)[:, None, None])
    level = np.ma.median(np.ma.masked_array(maps.e[at], ~footprint[at]), axis=1).filled(0)
    flank, saddle = np.zeros(len(points)), saddle[beside]
    flank[beside] = np.clip(
        level / maps.noise[rows, cols][beside], np.maximum(saddle - BELOW_SADDLE, 0), saddle
    )
    return flank
