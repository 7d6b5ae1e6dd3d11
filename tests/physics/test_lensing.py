"""Distances, NFW profiles and mass definitions, against astropy, integrals and NumCosmo."""

import json

import numpy as np
import pytest
from astropy.cosmology import FlatwCDM
from scipy.optimize import brentq

import massdist as md
from massdist.physics import nfw
from massdist.physics.redshifts import RedshiftDistribution, from_steps, mixture, on_steps
from tests.literal import halos as literal


@pytest.mark.parametrize(("omega_m", "h", "w"), [(0.3, 0.7, -1), (0.2, 0.62, -0.7), (1, 1, -1)])
def test_distances_and_densities_are_astropys(omega_m, h, w):
    ours, theirs = md.Cosmology(omega_m=omega_m, h=h, w=w), FlatwCDM(100 * h, omega_m, w0=w)
    z = np.array([0.02, 0.3, 1.1, 3.0])
    assert ours.angular_distance(z) == pytest.approx(
        theirs.angular_diameter_distance(z).value, 2e-5
    )
    assert ours.matter_share(z) == pytest.approx(theirs.Om(z), 1e-5)
    expected = literal.critical_surface_density(z, 4.0, theirs)
    assert ours.critical_surface_density(z, 4.0) == pytest.approx(expected, 2e-5)


def test_a_source_in_front_is_not_lensed():
    assert md.Cosmology().efficiency(0.5, [0.0, 0.2, 0.5]).tolist() == [0, 0, 0]
    assert np.array(md.NFW(1e15, 4, 0.5).lensing(1.0, 0.3)).tolist() == [0, 0]


@pytest.mark.parametrize(
    "x", [0.009, 0.011, 0.3, 0.9994, 0.99999, 1.0, 1.00001, 1.0006, 4.0, 300.0]
)
def test_the_profiles_are_the_density_projected_on_every_branch(x):
    assert (nfw.surface_profile(x), nfw.excess_profile(x)) == pytest.approx(
        literal.projected(x), 1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_conversions_keep_the_halo(seed):
    rng = np.random.default_rng(seed)
    halo = md.NFW(10 ** rng.uniform(12, 15.5), rng.uniform(1.5, 12), z := rng.uniform(0.05, 1.5))
    scale, density = literal.scale_radius_and_density(halo.mass, halo.concentration, z)
    critical, share = (
        literal.UNIVERSE.critical_density(z).to_value("Msun / Mpc3"),
        literal.UNIVERSE.Om(z),
    )
    virial = 18 * np.pi**2 + 82 * (share - 1) - 39 * (share - 1) ** 2
    for definition, overdensity in {"500c": 500, "200m": 200 * share, "vir": virial}.items():
        mean = overdensity * critical
        x = brentq(lambda x, mean: 3 * density * nfw.enclosed(x) / x**3 - mean, 0.1, 100, (mean,))
        other = halo.converted(definition)
        assert other.mass == pytest.approx(4 / 3 * np.pi * (x * scale) ** 3 * mean, 1e-5)
        assert (other.concentration, other.radius) == pytest.approx((x, x * scale), 1e-5)
        assert other.surface_density(0.4) == pytest.approx(halo.surface_density(0.4), 1e-5)
        assert other.converted("200c").mass == pytest.approx(halo.mass, 1e-5)


@pytest.mark.realdata
def test_profiles_match_numcosmo(public_data):
    given = json.loads((public_data / "numcosmo_nfw_profile.json").read_text())
    radius, _, surface, excess, gamma, kappa, *_ = np.loadtxt(
        public_data / "numcosmo_nfw_profile.txt"
    ).T
    universe = md.Cosmology(omega_m=given["cosmo_Om0"], h=given["cosmo_H0"] / 100)
    halo = md.NFW(1e15, 4, given["z_cluster"], "200m", universe)
    ours = (
        halo.surface_density(radius),
        halo.excess_surface_density(radius),
        *halo.lensing(radius, 2),
    )
    np.testing.assert_allclose(ours, [surface, excess, kappa, gamma], rtol=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: md.NFW(5, 4, 0.3), "in M☉"),
        (lambda: md.NFW(1e15, 4, 0), "redshift of 0"),
        (lambda: md.NFW(1e15, 4, 0.3).converted("200"), "200c"),
        (lambda: md.Cosmology(h=70), "over 100"),
    ],
)
def test_slips_of_units_are_refused(make, words):
    with pytest.raises(md.InputError, match=words):
        make()


def test_distributions_keep_their_means():
    z, weight = np.random.default_rng(0).uniform(0.001, 3, (2, 50))
    assert from_steps(on_steps(z, weight)).mean == pytest.approx(np.average(z, weights=weight))
    both = mixture([RedshiftDistribution.at(0.513), RedshiftDistribution.at(1.2)], [1, 3])
    assert both.mean == pytest.approx((0.513 + 3 * 1.2) / 4)
    assert np.trapezoid(both.density, both.z) == pytest.approx(1)
