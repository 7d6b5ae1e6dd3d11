"""Where the true peak of the smoothed map lies, from noise added to the observed one."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chndtrix

from massdist.inference.arrays import Flags, Floats, Ints, Seed, Shape
from massdist.inference.filters.smoothed_maps import SmoothedMaps, smoothed_noise
from massdist.inference.hpd.physicality import checked_pixel
from massdist.inference.priors.fit import check_confidence
from massdist.inference.shear import Shear
from massdist.kernels.peaks import climb, have_neighbours, refine_peak
from massdist.kernels.relief import summits

DRAWS = 300  # which fix a region's size to 3%
WINDOW = 5  # smoothing lengths on each side of the peak
SAMPLES_PER_SMOOTHING = 2.5  # wider kernels are followed on a coarser grid, so cost no more
# What counts as blended, and the S/N from which a region is `calibrated`, were chosen on kappaTNG.
NEIGHBOUR_DISTANCE, NEIGHBOUR_SNR = 4.5, 3.0  # a peak this near and this high is a blend
FLAT_SCATTER = 0.55  # smoothing lengths: as is one that noise moves this far along any line
LEAST_CURVATURE = 0.5  # in S/N per squared smoothing length; a flatter top has no bound
CALIBRATED_SNR = 5.0
LEAST_SNR = 4.0  # the correction stops growing below this
# Noise sharpens the peaks that it raises, so the plain scatter has tails that are too light. The
# error is taken as a Student t with ν = (S/N)²/TAIL, which becomes the plain scatter for a clear
# peak. It was chosen on kappaTNG, and `python -m benchmarks.location_coverage` checks it.
TAIL = 11.0
# Holes and edges move a peak even without noise. In simulated fields, near ones move it about twice
# as far as they move it when applied again, and far ones by a few hundredths of the smoothing.
NEAR_HOLES, FAR_HOLES = 2.0, 0.035


def _freedom(snr: ArrayLike) -> Floats:
    return np.maximum(snr, LEAST_SNR) ** 2 / TAIL


def _deviations(snr: ArrayLike, confidence: float) -> Floats:
    """The size of a region, in standard deviations of the plain scatter."""
    freedom = _freedom(snr)
    return np.sqrt(freedom * np.expm1(-2 * math.log1p(-confidence) / freedom))


@dataclass(frozen=True, eq=False)
class BootstrapLocation:
    """An ellipse that holds a peak's true position, as `bootstrap_location` gives it.

    Attributes
    ----------
    position : (float, float)
        The row and column of the ellipse's centre, to a fraction of a pixel.
    confidence : float
        How often the ellipse holds the true peak, between 0 and 1.
    significance : float
        The peak's S/N.
    blended : bool
        Whether the peak has a close neighbour or a flat top, and so may be several objects.
    covariance : ndarray
        The 2 × 2 scatter of the row and column, in pixels², with the pull of any holes. The ellipse
        is wider than this alone would make it.
    """

    position: tuple[float, float]
    confidence: float
    significance: float
    blended: bool
    covariance: Floats

    @property
    def calibrated(self) -> bool:
        """Whether such regions hold the truth as often as they say: high, and not blended."""
        return self.significance >= CALIBRATED_SNR and not self.blended

    @property
    def _radius(self) -> float:
        return float(_deviations(self.significance, self.confidence))

    @property
    def contour(self) -> Floats:
        """The rows and columns of 32 points on the ellipse, with shape (32, 2)."""
        return ellipse(self.position, self._radius**2 * self.covariance)

    def contains(self, position: ArrayLike) -> bool:
        """Whether a position lies inside the ellipse.

        Parameters
        ----------
        position : (float, float)
            A row and a column.

        Returns
        -------
        bool
            True if it is inside.
        """
        offset = np.subtract(position, self.position)
        return bool(offset @ np.linalg.solve(self.covariance, offset) <= self._radius**2)

    def offset_p(self, position: ArrayLike) -> float:
        """The chance that the true peak is as far from the centre as a position is.

        Parameters
        ----------
        position : (float, float)
            A row and a column.

        Returns
        -------
        float
            A small value means that the position is not on the peak.
        """
        reaches = np.hypot(*ellipse((0.0, 0.0), self.covariance).T)
        deviations = np.hypot(*np.subtract(position, self.position)) / reaches
        freedom = _freedom(self.significance)
        return float(np.mean((1 + deviations**2 / freedom) ** (-freedom / 2)))

    def at_confidence(self, confidence: float) -> "BootstrapLocation":
        """The same peak's ellipse at another confidence.

        Parameters
        ----------
        confidence : float
            Between 0 and 1.

        Returns
        -------
        BootstrapLocation
            It has the same centre.
        """
        check_confidence(confidence)
        return replace(self, confidence=confidence)


def ellipse(centre: tuple[float, float], covariance: Floats) -> Floats:
    """32 points at one standard deviation."""
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return centre + circle @ np.linalg.cholesky(covariance).T


def summit(values: Floats, position: ArrayLike) -> tuple[float, float]:
    """The sub-pixel maximum reached by going uphill from `position`."""
    return refine_peak(values, *climb(values, *checked_pixel(position, values.shape)))


def _square(pixel: tuple[int, int], half: int, stride: int, shape: Shape) -> tuple[Ints, Ints]:
    """Every `stride`th pixel about `pixel`, which lands at (half, half). It wraps at the edges."""
    steps = stride * np.arange(-half, half)
    return (pixel[0] + steps[:, None]) % shape[0], (pixel[1] + steps[None, :]) % shape[1]


def _top(window: Floats) -> tuple[float, float]:
    half = len(window) // 2
    return refine_peak(window, *climb(window, half, half))


def _noisy_offsets(maps: SmoothedMaps, pixel: tuple[int, int], seed: Seed) -> Floats:
    """How far the peak moves, in pixels, under each of `DRAWS` draws of the noise."""
    shape, stride = maps.shear.shape, max(int(maps.smoothing / SAMPLES_PER_SMOOTHING), 1)
    smoothing, rng = maps.smoothing / stride, np.random.default_rng(seed)
    half = 2 * math.ceil(max(WINDOW * smoothing, 8) / 2)
    observed = maps.e[_square(pixel, half, stride, shape)]
    middle = (pixel[0] - stride // 2, pixel[1] - stride // 2)
    variance = maps._scatter[_square(middle, half * stride, 1, shape)] ** 2
    scatter = np.sqrt(variance.reshape(2 * half, stride, -1, stride).mean(axis=(1, 3))) / stride
    tops = [
        _top(noisy)
        for _ in range(DRAWS // 50)
        for noisy in observed + smoothed_noise(scatter, smoothing, 50, rng)
    ]
    return stride * np.subtract(tops, _top(observed))


def _curvatures(values: Floats, row: Ints, col: Ints) -> Floats:
    """(n, 2, 2), positive on a peak."""
    down = 2 * values[row, col] - values[row - 1, col] - values[row + 1, col]
    along = 2 * values[row, col] - values[row, col - 1] - values[row, col + 1]
    twist = (
        values[row + 1, col - 1]
        + values[row - 1, col + 1]
        - values[row + 1, col + 1]
        - values[row - 1, col - 1]
    ) / 4
    return np.array([[down, twist], [twist, along]]).transpose(2, 0, 1)


def _inner_pixels(points: Floats, shape: Shape) -> Ints:
    """The nearest pixels that are off the map's rim."""
    return np.clip(np.rint(points).astype(int), 1, np.subtract(shape, 2))


def _plain_scatter(maps: SmoothedMaps, pixels: Ints) -> Floats:
    """The noise's slope over each peak's curvature: (2, n), along its flatter axis first."""
    curvatures = np.linalg.eigvalsh(_curvatures(maps.snr, *pixels.T))
    curvatures = np.maximum(curvatures, LEAST_CURVATURE / maps.smoothing**2).T
    return 1 / (math.sqrt(2) * maps.smoothing * curvatures)


def are_blended(maps: SmoothedMaps, points: Floats) -> Flags:
    """Which peaks have a close neighbour or a flat top."""
    pixels, smoothing = _inner_pixels(points, maps.shear.shape), maps.smoothing
    crowded = have_neighbours(maps.snr, pixels, NEIGHBOUR_DISTANCE * smoothing, NEIGHBOUR_SNR)
    return crowded | (_plain_scatter(maps, pixels)[0] > FLAT_SCATTER * smoothing)


def position_errors(maps: SmoothedMaps, points: Floats) -> Floats:
    """The 68% radius in pixels, for any number of peaks and with no draws.

    Noise scatters a peak. Uneven depth also pulls it aside: it weights the shear unevenly, and the
    S/N rises towards the deeper side. That pull is the distance to the same peak on a map that has
    neither fault.
    """
    pixels = _inner_pixels(points, maps.shear.shape)
    scatter = _plain_scatter(maps, pixels).mean(axis=0)
    floor = 0 if maps.shear.footprint.all() else FAR_HOLES * maps.smoothing
    radius = _deviations(maps.snr[tuple(pixels.T)], 0.68) * np.hypot(scatter, floor)
    unpulled = summits(maps._levelled_e, pixels)[:, :2]
    pull = np.hypot(*(points - unpulled).T)
    deviation = radius / math.sqrt(chndtrix(0.68, 2, 0))
    return deviation * np.sqrt(chndtrix(0.68, 2, np.minimum(pull / deviation, 1e3) ** 2))


def bootstrap_peak(
    maps: SmoothedMaps, position: ArrayLike, confidence: float, seed: Seed
) -> BootstrapLocation:
    """`bootstrap_location`, sharing the smoothed maps between peaks."""
    check_confidence(confidence)
    shape, smoothing = maps.shear.shape, maps.smoothing
    pixel = climb(maps.e, *checked_pixel(position, shape))
    half = math.ceil(WINDOW * smoothing) + 2
    index = _square(pixel, half, 1, shape)
    observed, snr = maps.e[index], maps.snr[index]
    centre = np.array(refine_peak(observed, half, half))
    # The search stays off the map's rim, where the summit may lie, so that adds to the error.
    offsets = _noisy_offsets(maps, pixel, seed) + (_top(observed) - centre)
    pull = NEAR_HOLES * np.subtract(_top(observed + maps._distortion[index]), _top(observed))
    floor = 1e-6 if maps.shear.footprint.all() else FAR_HOLES * smoothing
    return BootstrapLocation(
        (float(pixel[0] + centre[0] - half), float(pixel[1] + centre[1] - half)),
        confidence,
        float(snr[half, half]),
        bool(are_blended(maps, np.array([pixel], float))[0]),
        offsets.T @ offsets / len(offsets) + np.outer(pull, pull) + floor**2 * np.eye(2),
    )


def bootstrap_location(
    shear: Shear,
    position: ArrayLike,
    smoothing: float = 3.0,
    confidence: float = 0.99,
    seed: Seed = 0,
) -> BootstrapLocation:
    """The region that holds the true map's peak, from draws of noise added to the smoothed map.

    Parameters
    ----------
    shear : Shear
        The data.
    position : (float, float)
        A row and a column near the peak.
    smoothing : float
        The standard deviation of a Gaussian, in pixels. The region is for the peak of the true map
        after that same smoothing.
    confidence : float
        The confidence, between 0 and 1.
    seed : int or numpy.random.Generator
        The seed of the random draws.

    Returns
    -------
    BootstrapLocation
        An ellipse, in rows and columns. Quote it only if it is `calibrated`.
    """
    return bootstrap_peak(SmoothedMaps(shear, smoothing), position, confidence, seed)
