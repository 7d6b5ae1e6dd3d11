"""NFW halos and their likelihood, as the papers write them, for each galaxy in turn."""

import numpy as np
from astropy import constants
from astropy.cosmology import FlatLambdaCDM
from scipy.integrate import quad
from scipy.special import jv

from massdist.physics.power import power_spectrum

UNIVERSE = FlatLambdaCDM(H0=70, Om0=0.3)
ARCMIN = np.pi / 10800


def critical_surface_density(lens_z, source_z, universe=UNIVERSE):
    lens, source = (universe.angular_diameter_distance(z) for z in (lens_z, source_z))
    between = source - lens * (1 + lens_z) / (1 + source_z)
    value = constants.c**2 * source / (4 * np.pi * constants.G * lens * between)
    return value.to_value("Msun / Mpc2")


def scale_radius_and_density(mass_200c, concentration, z):
    critical = UNIVERSE.critical_density(z).to_value("Msun / Mpc3")
    shape = np.log(1 + concentration) - concentration / (1 + concentration)
    radius = (3 * mass_200c / (800 * np.pi * critical)) ** (1 / 3)
    return radius / concentration, 200 / 3 * concentration**3 / shape * critical


def projected(x):
    """Σ and ΔΣ over ρ_s·r_s, by integrating the density along the line of sight."""

    def surface(x):
        return 2 * quad(lambda t: 1 / (1 + x * np.cosh(t)) ** 2, 0, 40, epsrel=1e-10)[0]

    inside = 2 * quad(lambda u: u * surface(u), 0, x, epsrel=1e-9)[0] / x**2
    return surface(x), inside - surface(x)


def closed_forms(x):
    """The same, with complex functions in place of Wright & Brainerd's branches."""
    arc = np.abs(np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j))
    surface = 2 * (1 - arc) / (x**2 - 1)
    return surface, 4 * (arc + np.log(x / 2)) / x**2 - surface


def lensing(offsets, mass, concentration, z, source_z):
    """κ and γ at x + iy arcminutes from the centre."""
    scale, density = scale_radius_and_density(mass, concentration, z)
    radius = np.abs(offsets) * ARCMIN * UNIVERSE.angular_diameter_distance(z).value
    surface, excess = closed_forms(radius / scale)
    height = scale * density * np.maximum(1 / critical_surface_density(z, source_z), 0)
    return height * surface, -height * excess * offsets / offsets.conj()


def correlation(order, arcmin, smoothing_variance):
    """ξ+ for order 0 and ξ− for order 4, between two Gaussian windows of that summed variance."""
    ell = np.geomspace(10, 3e5, 20000)
    window = np.exp(-((ell * ARCMIN) ** 2) * smoothing_variance / 2)
    terms = ell**2 * power_spectrum(ell) * window * jv(order, ell * ARCMIN * arcmin)
    return np.trapezoid(terms, np.log(ell)) / (2 * np.pi)
