"""The aperture mass's S/N as a sum over galaxies, on the sphere."""

import numpy as np
from astropy.coordinates import angular_separation, position_angle

PROFILES = {
    "gaussian": lambda x: (1 - (1 + x**2 / 2) * np.exp(-(x**2) / 2)) / x**2,
    "schirmer": lambda x: (
        np.tanh(x / 0.15) / (x / 0.15) / (1 + np.exp(6 - 150 * x) + np.exp(-47 + 50 * x.clip(0, 9)))
    ),
    "schneider": lambda x: np.where(x <= 1, x**2 * (1 - x**2), 0),
    "crittenden": lambda x: x**2 * np.exp(-(x**2) / 2),
}


def snr(table, ra, dec, name):
    kind, arcmin = name.split(":")
    ends = *np.radians([table.ra, table.dec]), *np.radians([ra, dec])
    x = 60 * np.degrees(angular_separation(*ends)) / float(arcmin)
    angle = np.pi / 2 + position_angle(*ends).rad  # from west, through north
    shapes, weights = (table.e1 + 1j * table.e2).to_numpy(), table.weight * PROFILES[kind](x)
    tangential = -(shapes * np.exp(-2j * angle)).real
    return np.sum(weights * tangential) / np.sqrt(np.sum(weights**2 * abs(shapes) ** 2) / 2)
