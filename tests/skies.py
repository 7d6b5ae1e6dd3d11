"""Catalogues of hard skies, and the faults that real ones have. Tests and benchmarks share them.

A field lies on the equator. Its places are complex numbers: arcminutes west + i·north.
"""

import healpy as hp
import numpy as np
import pandas as pd
from astropy.table import Table
from scipy.ndimage import map_coordinates

import massdist as md

RA, SHAPE_NOISE = 150.0, 0.26


def sky_of(places):
    return RA - np.real(places) / 60, np.imag(places) / 60


def places_of(table):
    return np.asarray(60 * (RA - table.ra) + 60j * table.dec)


def scattered(rng, side, density, *, holes=0, step=1.0):
    """Galaxies over a square, with round `holes`. The west is `step` times as deep as the east."""
    x, y = rng.uniform(-side / 2, side / 2, (2, round(density * side**2)))
    places = (x + 1j * y)[(x > 0) | (rng.random(x.size) < 1 / step)]
    for across, up, radius in rng.uniform((-0.5, -0.5, 0.01), (0.5, 0.5, 0.07), (holes, 3)) * side:
        places = places[abs(places - complex(across, up)) > radius]
    return places


def cored_halo(places, centre, height, core):
    """κ = height·(1 + r²/core²)^(−3/2), and its shear."""
    offset = places - centre
    squared = np.abs(offset / core) ** 2 + 1e-12
    kappa = height * (1 + squared) ** -1.5
    inside = 2 * height / squared * (1 - (1 + squared) ** -0.5)
    return np.array([kappa, (kappa - inside) * np.exp(2j * np.angle(offset))])


def nfw_halo(places, centre, strength, scale):
    """The κ and shear of a cuspy halo (Wright & Brainerd 2000), whose κ_s is `strength`."""
    offset = places - centre
    x = np.abs(offset / scale) + 1e-9
    arc = abs(np.arccos(1 / x + 0j) / np.sqrt(x**2 - 1 + 0j))
    kappa = 2 * strength * (1 - arc) / (x**2 - 1)
    inside = 4 * strength * (np.log(x / 2) + arc) / x**2
    return np.array([kappa, (kappa - inside) * np.exp(2j * np.angle(offset))])


def from_map(places, kappa, pixel_arcmin):
    """The κ and shear of a periodic map, whose middle is the field's."""
    pixels = np.array([places.imag, places.real]) / pixel_arcmin
    pixels += (np.array(kappa.shape)[:, None] - 1) / 2
    fields = kappa + 0j, md.shear_from_convergence(kappa)
    return np.array([map_coordinates(f, pixels, order=3, mode="grid-wrap") for f in fields])


def observed(rng, places, lensing=(0.0, 0.0), *, reduced=False, noise=SHAPE_NOISE):
    """A catalogue, from the κ and the shear at each place."""
    kappa, shear = np.real(lensing[0]), lensing[1]
    if reduced:
        shear = shear / (1 - kappa)
        shear = np.where(abs(shear) > 1, shear / np.maximum(abs(shear), 1) ** 2, shear)
    shapes = shear + noise * (rng.standard_normal((places.size, 2)) @ [1, 1j])
    ra, dec = sky_of(places)
    return pd.DataFrame({"ra": ra, "dec": dec, "e1": shapes.real, "e2": shapes.imag})


def shapes_of(table):
    return np.asarray(table.e1 + 1j * table.e2)


def with_shapes(table, shapes):
    return table.assign(e1=np.real(shapes), e2=np.imag(shapes))


def with_added(table, shear):
    return with_shapes(table, shapes_of(table) + shear)


def turned(table, degrees):
    return with_shapes(table, shapes_of(table) * np.exp(2j * np.radians(degrees)))


def smooth_pattern(rng, places, wavelength):
    """Six plane waves of about that length, with an rms of about 1."""
    waves = 2 * np.pi / wavelength * rng.lognormal(0, 0.4, 6) * np.exp(2j * np.pi * rng.random(6))
    phases = np.multiply.outer(places, waves.conj()).real + rng.uniform(0, 2 * np.pi, 6)
    return np.cos(phases).sum(axis=-1) / np.sqrt(3)


def with_psf(rng, table, places, wavelength, leakage=0.0, size=0.02):
    """A PSF whose shape varies smoothly, and a little from galaxy to galaxy."""
    first, second = (
        size * (smooth_pattern(rng, places, wavelength) + 0.2 * rng.standard_normal(places.size))
        for _ in range(2)
    )
    return with_added(table.assign(p1=first, p2=second), leakage * (first + 1j * second))


PSF_COLUMNS = {"input.columns.psf_e1": "p1", "input.columns.psf_e2": "p2"}


def write_healpix(path, values_at, side, nside=4096):
    """A partial HEALPix map over the field, from a function of place."""
    centre = hp.ang2vec(RA, 0, lonlat=True)
    pixels = hp.query_disc(nside, centre, np.radians(side / 60), nest=True)
    ra, dec = hp.pix2ang(nside, pixels, nest=True, lonlat=True)
    values = values_at(60 * (RA - ra) + 60j * dec)
    header = {"PIXTYPE": "HEALPIX", "NSIDE": nside, "ORDERING": "NESTED", "INDXSCHM": "EXPLICIT"}
    Table({"PIXEL": pixels, "VALUE": values}, meta=header).write(path)
    return path
