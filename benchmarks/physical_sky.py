"""The physical sky beside CCL and kappaTNG, and its speed.

python -m benchmarks.physical_sky [spectra] [halos] [peaks] [speed]
"""

import itertools
import sys

import numpy as np
import pyccl as ccl
from ducc0 import fft
from scipy.stats import skew

import massdist as md
from benchmarks.mocks import DENSITY, SHAPE_NOISE, kappatng
from benchmarks.timing import in_turns, timed
from massdist.forward.simulator.halo_model import Frame
from massdist.inference import fourier
from massdist.inference.filters.smoothed_maps import detect
from massdist.physics.cosmology import ARCMIN

COSMOLOGIES = (
    md.Cosmology(),
    md.Cosmology(omega_m=0.2, sigma_8=1.0, w=-0.8),
    md.Cosmology(omega_m=0.42, sigma_8=0.6, h=0.62, w=-1.3),
)
TNG = md.Cosmology(omega_m=0.3089, sigma_8=0.8159, h=0.6774, omega_b=0.0486, n_s=0.9667)
Z = np.linspace(0, 3, 301)
BINS = [(Z, np.exp(-0.5 * ((Z - z) / (0.1 * (1 + z))) ** 2)) for z in (0.35, 0.65, 1.0, 1.6)]
BANDS = np.geomspace(300, 8000, 9)


def as_ccl(cosmology):
    return ccl.Cosmology(
        Omega_c=cosmology.omega_m - cosmology.omega_b,
        Omega_b=cosmology.omega_b,
        h=cosmology.h,
        sigma8=cosmology.sigma_8,
        n_s=cosmology.n_s,
        w0=cosmology.w,
        transfer_function="eisenstein_hu",
    )


def multipoles(shape, pixel_arcmin):
    return 2 * np.pi * np.hypot(*fourier.frequencies(shape)) / (pixel_arcmin * ARCMIN)


def in_bands(values, ell, bands=BANDS):
    return np.histogram(ell, bands, weights=values)[0] / np.histogram(ell, bands)[0]


def measured_spectra(kappa, pixel_arcmin, bands=BANDS):
    """By pair of maps, each with itself too, and band."""
    ell, modes = multipoles(kappa.shape[1:], pixel_arcmin), np.fft.rfft2(kappa)
    unit = (pixel_arcmin * ARCMIN) ** 2 / kappa[0].size
    pairs = itertools.combinations_with_replacement(modes, 2)
    return np.array([in_bands(unit * (a * b.conj()).real, ell, bands) for a, b in pairs])


def ccl_spectra(cosmology, sources, shape, pixel_arcmin, a_ia=0.0, bands=BANDS):
    """As `measured_spectra`, by Limber's integral."""
    universe, ell = as_ccl(cosmology), multipoles(shape, pixel_arcmin)
    tracers = [
        ccl.WeakLensingTracer(universe, dndz=(z, n), ia_bias=(z, np.full(z.size, a_ia)))
        for z, n in sources
    ]
    nodes = np.geomspace(0.9 * bands[0], 1.1 * bands[-1], 100)
    pairs = itertools.combinations_with_replacement(tracers, 2)
    spectra = (np.interp(ell, nodes, ccl.angular_cl(universe, *pair, nodes)) for pair in pairs)
    return np.array([in_bands(each, ell, bands) for each in spectra])


def ccl_halos(cosmology, area_deg2, masses, redshifts):
    """How many lie between those two masses and those two redshifts."""
    universe, abundance = as_ccl(cosmology), ccl.halos.MassFuncTinker08(mass_def="200c")
    z, log_mass = np.linspace(*redshifts, 60), np.linspace(*np.log10(masses), 100)
    density = [np.trapezoid(abundance(universe, 10**log_mass, 1 / (1 + at)), log_mass) for at in z]
    volume = universe.comoving_radial_distance(1 / (1 + z)) ** 3 / 3
    return np.trapezoid(density, volume) * area_deg2 * np.radians(1) ** 2


def spectra(skies=48, shape=(1024, 1024), pixel=0.6):
    print(f"Power over CCL's, from {skies} skies: ten spectra of four bins, in eight bands of ℓ")
    for cosmology, a_ia in [*((each, 0.0) for each in COSMOLOGIES), (COSMOLOGIES[0], 1.0)]:
        drawn = (
            md.simulate_lensing(shape, pixel, BINS, cosmology=cosmology, a_ia=a_ia, seed=seed)
            for seed in range(skies)
        )
        ratios = np.mean([measured_spectra(sky.kappa, pixel) for sky in drawn], axis=0)
        ratios /= ccl_spectra(cosmology, BINS, shape, pixel, a_ia)
        print(f"  {cosmology}, A_IA = {a_ia:g}: {ratios.min():.3f} to {ratios.max():.3f}")


def halos(skies=8, shape=(1024, 1024), pixel=0.6):
    area = skies * np.prod(shape) * (pixel / 60) ** 2
    print(f"Halos in {area:.0f} deg², over the mass function's")
    for cosmology in COSMOLOGIES:
        tables = [
            md.simulate_lensing(shape, pixel, 1.5, cosmology=cosmology, seed=seed).halos
            for seed in range(skies)
        ]
        for masses in itertools.pairwise((10**12.5, 1e13, 1e14, 4e14, 1e16)):
            cells = []
            for redshifts in itertools.pairwise((0, 0.3, 0.8, 1.5)):
                count = sum(
                    (t.mass.between(*masses) & t.z.between(*redshifts)).sum() for t in tables
                )
                expected = ccl_halos(cosmology, area, masses, redshifts)
                cells.append(f"{count / expected:.3f} ± {expected**-0.5:.3f}")
            print(f"  Ω_m = {cosmology.omega_m}, from {masses[0]:.0e}: {', '.join(cells)}")


def _noisy_peaks(maps, pixel, arcmin, edges, draws):
    """By map and bin of S/N. The borders are left out, since the maps are not periodic."""
    rng, sigma = np.random.default_rng(0), SHAPE_NOISE / np.sqrt(DENSITY * pixel**2)
    noise = sigma / (2 * np.sqrt(np.pi) * arcmin / pixel)
    border = round(3 * arcmin / pixel)
    inner = np.pad(np.ones(np.subtract(maps[0].shape, 2 * border), bool), border)
    counts = np.zeros((len(maps), len(edges) - 1))
    for own, kappa in zip(counts, maps, strict=True):
        for _ in range(draws):
            noisy = kappa - kappa.mean() + sigma * rng.standard_normal(kappa.shape)
            heights = detect(fourier.smooth(noisy, arcmin / pixel) / noise, inner, -np.inf)[1]
            own += np.histogram(heights, edges)[0] / draws
    return counts


def _cut_outs(skies, z, pixel):
    for seed in range(skies):
        kappa = md.simulate_lensing((1024, 1024), pixel, z, cosmology=TNG, seed=seed).kappa[0]
        yield from kappa.reshape(4, 256, 4, 256).swapaxes(1, 2).reshape(16, 256, 256)


def _filtered(maps, pixel):
    """Between 1′ and 4′, which is where the peaks get their power."""
    bands = [fourier.smooth(k, 1 / pixel) - fourier.smooth(k, 4 / pixel) for k in maps]
    return np.array(bands)[:, 30:-30, 30:-30]


def peaks(skies=24):
    truths = kappatng()
    real, pixel = [each.kappa for each in truths], truths[0].pixel_arcmin
    redshifts = (0.7, 0.8, 0.9, 1.0)
    variances = [_filtered(_cut_outs(skies, z, pixel), pixel).var() for z in redshifts]
    z = np.interp(_filtered(real, pixel).var(), variances, redshifts)
    ours = list(_cut_outs(skies, z, pixel))
    skews = [skew(_filtered(maps, pixel), axis=None) for maps in (ours, real)]
    print(
        f"Sources at z = {z:.2f} have kappaTNG's power. Skewness {skews[0]:.2f}; its {skews[1]:.2f}"
    )
    edges = [-np.inf, 0, 1, 2, 3, 4, 5, np.inf]
    for arcmin in (1, 2):
        theirs = _noisy_peaks(real, pixel, arcmin, edges, draws=40)
        counts = _noisy_peaks(ours, pixel, arcmin, edges, draws=4)
        ratios = counts.mean(axis=0) / theirs.mean(axis=0)
        errors = ratios * theirs.std(axis=0, ddof=1) / np.sqrt(len(real)) / theirs.mean(axis=0)
        print(f"  Peaks over kappaTNG's at {arcmin}′, in bins of S/N that start at {edges[:-1]}")
        print("   ", ", ".join(f"{r:.2f} ± {e:.2f}" for r, e in zip(ratios, errors, strict=True)))


def _glass_seconds(nside):
    """For four bins from lognormal shells 250 Mpc thick, without the time to find their spectra."""
    import glass

    class Distances:
        Omega_m0, hubble_distance = 0.3, 4283.0

        def H_over_H0(self, z):
            return np.sqrt(0.3 * (1 + z) ** 3 + 0.7)

        def transverse_comoving_distance(self, z, z2=None):
            near = md.Cosmology().comoving_distance(z)
            return near if z2 is None else md.Cosmology().comoving_distance(z2) - near

    distances = md.Cosmology().comoving_distance(Z)
    shells = glass.linear_windows(np.interp(np.arange(0, distances[-1], 250), distances, Z))
    spectrum = 1e-6 / (1 + np.arange(2 * nside) / 50) ** 1.5
    spectra = [spectrum if a == b else np.empty(0) for a, b in glass.spectra_indices(len(shells))]
    shares = np.array([glass.partition(z, n, shells) for z, n in BINS])

    def draw():
        planes, maps = glass.MultiPlaneConvergence(Distances()), np.zeros((4, 12 * nside**2))
        matter = glass.generate(glass.lognormal_fields(shells), spectra, nside, ncorr=0)
        for shell, delta, share in zip(shells, matter, shares.T, strict=True):
            planes.add_window(delta, shell)
            maps += np.outer(share, planes.kappa)

    return timed(draw)[0]


def speed(shape=(1024, 1024), pixel=0.6):
    seeds = itertools.count()

    def draw(sigma_8=0.8):
        return md.simulate_lensing(
            shape, pixel, BINS, cosmology={"sigma_8": sigma_8}, seed=next(seeds)
        )

    count, maps = len(draw().halos), np.ones((*shape, len(BINS)), np.float32)
    transforms = len(Frame(shape, pixel).widths) + 1
    again, afresh, bare = in_turns(
        [
            draw,
            lambda: draw(0.8 + 1e-4 * next(seeds)),
            lambda: [fft.r2c(maps, axes=(0, 1)) for _ in range(transforms)],
        ],
        repeats=7,
    )
    print(f"A sky with {count:,} halos: {again:.2f} s, or {afresh:.2f} s with a new cosmology")
    print(f"  That is {again / bare:.1f} times its {transforms * len(BINS)} FFTs ({bare:.2f} s)")
    nside = 512
    seconds, share = _glass_seconds(nside), np.prod(shape) / (12 * nside**2)
    print(f"  GLASS, for as many pixels of a whole sky at nside {nside}: {share * seconds:.2f} s")
    print(f"  That is {share * seconds / again:.1f} times as long")


if __name__ == "__main__":
    for name in sys.argv[1:] or ("spectra", "halos", "peaks", "speed"):
        globals()[name]()
