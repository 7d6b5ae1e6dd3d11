"""How each slab's power is shared between its halos, a smooth part and a Gaussian rest."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from ducc0.fft import good_size
from scipy.optimize import nnls
from scipy.special import sici

from massdist.inference import fourier
from massdist.inference.arrays import Floats, Shape
from massdist.physics.cosmology import ARCMIN, Cosmology
from massdist.physics.matter import LOG_MASS_EDGES, MASSES, WAVENUMBERS, matter_at
from massdist.physics.nfw import boundary_density, enclosed, scales
from massdist.physics.slabs import slab_edges, slab_redshifts

SMOOTHING_MPC = 2.0  # of the density that halos follow
CELL_MPC = 2.5  # of the grid on which that density is drawn
TRUNCATION = 1.25  # of a halo, in units of r_200c: about its virial radius
RINGS, FITTED_EVERY = 512, 8  # of frequency: where spectra are tabulated, and profiles are fitted
WIDEST_ARCMIN = 20.0  # of the Gaussians that make up a profile
FAINT = 0.02  # of a profile's transform, below which its fit need not be as close
# A map of up to this area and number of pixels has about a million halos above the lowest mass.
FULL_DEG2, FULL_PIXELS = 120.0, 1024**2
NEVER = 1e-9  # a chance of a halo


@dataclass(frozen=True)
class Frame:
    """A periodic map. Frequencies are in cycles per pixel."""

    shape: Shape
    pixel_arcmin: float

    @property
    def pixel(self) -> float:
        """In radians."""
        return self.pixel_arcmin * ARCMIN

    @property
    def rings(self) -> Floats:
        """The frequencies at which spectra are tabulated."""
        return np.geomspace(1 / max(self.shape), math.sqrt(0.5), RINGS)

    def cells_of(self, side: float) -> Shape:
        """The shape of a quick grid over the map, whose cells are at most that many pixels wide."""
        wanted = (max(math.ceil(pixels / max(side, 1)), 4) for pixels in self.shape)
        rows, cols = map(min, (good_size(cells, True) for cells in wanted), self.shape)
        return rows, cols

    @property
    def widths(self) -> Floats:
        """In pixels, those of the Gaussians of which every profile is a sum. One is a point."""
        widest = min(WIDEST_ARCMIN / self.pixel_arcmin, max(self.shape) / 4)
        return np.append(0.0, 2 ** np.arange(-1, math.log2(max(widest, 2)) + 0.5))

    @property
    def least_log_mass(self) -> float:
        """On a wide map with coarse pixels, the lightest halos are left to the Gaussian rest."""
        pixels = math.prod(self.shape)
        crowding = pixels * (self.pixel_arcmin / 60) ** 2 / FULL_DEG2 / max(pixels / FULL_PIXELS, 1)
        return LOG_MASS_EDGES[0] + 0.7 * math.log10(max(crowding, 1))


@lru_cache(maxsize=40)
def rings_of(frame: Frame, cells: Shape) -> np.ndarray:
    """The nearest of the frame's rings to each mode of a grid of that shape over the map."""
    ky, kx = fourier.frequencies(cells)
    frequency = np.hypot(ky * cells[0] / frame.shape[0], kx * cells[1] / frame.shape[1])
    first, second = frame.rings[:2]
    steps = np.log(np.maximum(frequency, first) / first) / math.log(second / first)
    return np.rint(steps).astype(np.int16)


@dataclass(frozen=True, eq=False, kw_only=True)
class Slab:
    """Its overdensity's parts. Amplitudes are by ring, and multiply a white noise on the map."""

    cells: Shape  # of the grid of the density that the halos follow
    density: Floats  # that density's amplitude
    smooth: Floats  # that of the matter which follows it outside the halos
    rest: Floats
    halos: Floats  # how many are expected in each bin of mass
    bias: Floats
    concentration: Floats
    profiles: Floats  # by bin of mass and Gaussian: the overdensity × pixels that 1 M☉ adds


@lru_cache(maxsize=4)
def slabs_of(cosmology: Cosmology, frame: Frame) -> list[Slab]:
    """One for each of `slab_redshifts`."""
    return [_slab(cosmology, frame, number) for number in range(len(slab_redshifts()))]


def _slab(cosmology: Cosmology, frame: Frame, number: int) -> Slab:
    matter, z = matter_at(cosmology, tuple(slab_redshifts())), slab_redshifts()[number]
    near, far = cosmology.comoving_distance(slab_edges()[number : number + 2])
    distance = (near + far) / 2
    k = 2 * math.pi * frame.rings / (frame.pixel * distance)

    def projected(power: Floats) -> Floats:
        """Limber's approximation, for pixels of unit area."""
        at_rings = np.exp(np.interp(np.log(k), np.log(WAVENUMBERS), np.log(power)))
        return at_rings / ((far - near) * (frame.pixel * distance) ** 2)

    wanted = projected(matter.power[number])
    followed = projected(matter.linear_power[number]) * np.exp(-((k * SMOOTHING_MPC) ** 2))

    volume = frame.pixel**2 * (far**3 - near**3) / 3  # behind one pixel
    per_pixel = matter.halo_density[number] * volume
    per_pixel *= LOG_MASS_EDGES[:-1] > frame.least_log_mass - 1e-9
    per_pixel *= per_pixel * math.prod(frame.shape) > NEVER
    pixel_mass = cosmology.omega_m * cosmology.critical_density(0.0) * volume
    weights = MASSES / pixel_mass

    # Where the halos alone would have more power than all the matter has, they are softened.
    fitted = np.s_[::FITTED_EVERY]
    transforms = _nfw_transforms(cosmology, z, matter.concentration[number], k[fitted])
    alone = (per_pixel * weights**2) @ transforms**2
    transforms *= np.sqrt(wanted[fitted] / np.maximum(alone, wanted[fitted]))
    gaussians = np.exp(-2 * (math.pi * np.outer(frame.widths, frame.rings)) ** 2)
    profiles = np.zeros((len(MASSES), len(gaussians)))
    for kind in np.flatnonzero(per_pixel):
        profiles[kind] = _as_gaussians(transforms[kind], gaussians[:, fitted])
    transforms = profiles @ gaussians

    left = np.maximum(wanted - (per_pixel * weights**2) @ transforms**2, 0)
    # The same in every cosmology, so that skies can share their phases.
    cells = frame.cells_of(CELL_MPC / (frame.pixel * float(Cosmology().comoving_distance(z))))
    # A halo feels the density of its cell, which smooths what it follows.
    cell_window = np.sinc(frame.rings * frame.shape[0] / cells[0]) ** 2
    bias = matter.bias[number]
    in_halos, twice = (per_pixel * weights * [bias, bias**2]) @ transforms * cell_window
    left = np.maximum(left - twice**2 * _power_of_half_square(frame, cells, followed), 0)
    linear = np.minimum(followed, left)
    return Slab(
        cells=cells,
        density=np.sqrt(followed),
        smooth=np.sqrt(linear) - in_halos * np.sqrt(followed),
        rest=np.sqrt(left - linear),
        halos=per_pixel * math.prod(frame.shape),
        bias=bias,
        concentration=matter.concentration[number],
        profiles=profiles / pixel_mass,
    )


def _power_of_half_square(frame: Frame, cells: Shape, power: Floats) -> Floats:
    """That of g² / 2, for a density g of that `power`. It is the next term of exp(bias · g)."""
    ring, fineness = rings_of(frame, cells), math.prod(cells) / math.prod(frame.shape)
    correlation = fourier.to_map((fineness * power)[ring].astype(complex), cells)
    modes = fourier.to_spectrum(correlation**2 / 2).real / fineness
    counts = np.bincount(ring.ravel())
    held = np.flatnonzero(counts)
    means = np.bincount(ring.ravel(), modes.ravel())[held] / counts[held]
    return np.interp(np.arange(RINGS), held, means, right=0)


def _nfw_transforms(cosmology: Cosmology, z: float, concentration: Floats, k: Floats) -> Floats:
    """By mass and comoving wavenumber: the transform of a truncated NFW halo, over its M_200c."""
    scale = scales(MASSES, concentration, boundary_density("200c", cosmology, z))[0]
    x, edge = np.outer(scale * (1 + z), k), TRUNCATION * concentration[:, None]
    (sine, cosine), (outer_sine, outer_cosine) = sici(x), sici((1 + edge) * x)
    transform = np.sin(x) * (outer_sine - sine) + np.cos(x) * (outer_cosine - cosine)
    return (transform - np.sin(edge * x) / ((1 + edge) * x)) / enclosed(concentration)[:, None]


def _as_gaussians(transform: Floats, gaussians: Floats) -> Floats:
    """The share of the mass in each. None is negative, so most are zero."""
    closeness = 1 / (np.abs(transform) + FAINT)
    return nnls((gaussians * closeness).T, transform * closeness, maxiter=1000)[0]
