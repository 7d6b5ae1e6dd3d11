"""Redshift bins sampled together, from arrays."""

import numpy as np
import pytest

import massdist as md
from massdist.inference import fourier
from massdist.inference.posterior.field_bins import echoes, is_echoed, is_misfitted
from massdist.inference.posterior.field_counts import (
    CountDraws,
    draws_covariance,
    model_covariance,
    total_counts,
)
from massdist.inference.posterior.field_model import Hyperprior
from massdist.physics.lens_planes import MOST_PLANES, lens_planes
from massdist.physics.redshifts import RedshiftDistribution
from massdist.physics.slabs import slab_spreads, slab_weights
from tests.inference.posterior.ranks import THREE_BINS

SOURCES, PIXEL, SIDE = [0.4, 0.8, 1.4], 0.8, 40
pytestmark = pytest.mark.filterwarnings("ignore::massdist.MixingWarning")


def observed(kappas, sigma=0.08, seed=0):
    rng = np.random.default_rng(seed)
    return [md.mock_shear(kappa, seed=rng, sigma=sigma) for kappa in kappas]


def cluster(z):
    """Each bin's κ."""
    halo = md.NFW(1.5e15, 3.5, z)
    radii = PIXEL * np.hypot(*(np.indices((SIDE, SIDE)) - (SIDE - 1) / 2))
    kappas = [halo.lensing(radii * halo.cosmology.mpc_per_arcmin(z), s)[0] for s in SOURCES]
    return np.array([kappa - kappa.mean() for kappa in kappas])


@pytest.fixture(scope="module")
def sky():
    kappas = md.simulate_lensing((SIDE, SIDE), PIXEL, SOURCES, seed=1).kappa
    bins = observed(kappas, 0.05)
    return kappas, bins, md.field_posterior(bins, PIXEL, sources=SOURCES)


def test_bins_are_mapped_better_together_and_their_deviations_are_honest(sky):
    kappas, bins, joint = sky
    alone = np.array([md.field_posterior(shear, PIXEL, 100).mean for shear in bins])
    together = np.array([each.mean for each in joint.bins])
    errors = [sum(fourier.smooth(e, 1.25).var() for e in m - kappas) for m in (together, alone)]
    assert errors[0] < 0.95 * errors[1]
    for kappa, own in zip(kappas, joint.bins, strict=True):
        assert 0.6 < np.std((own.mean - kappa) / own.std) < 1.4
        counts = own.peak_counts([0.01, 0.02])
        truth = md.count_peaks(fourier.smooth(kappa, 1.25), [0.01, 0.02])
        assert (counts.lower <= truth).all() and (truth <= counts.upper).all()


def test_sums_and_planes_are_of_the_same_samples(sky):
    _, _, joint = sky
    samples = np.array([each.samples for each in joint.bins])
    union = joint.combined([0, 1, 3])
    np.testing.assert_allclose(union.samples, (samples[1] + 3 * samples[2]) / 4, atol=1e-6)
    assert union.shear.sigma == pytest.approx(0.05 / np.sqrt(2))
    np.testing.assert_allclose(joint.plane_means.sum(axis=0), samples.mean((0, 1)), atol=1e-6)
    assert len(joint.plane_edges) == len(joint.plane_means) + 1
    apart = joint.plane_separation()
    assert (apart["recovered"] < 0.7).all() and np.nanmin(apart["likeness"]) > 0.3
    amplitudes = [each.parameters["ln_amplitude"].mean() for each in joint.bins]
    scatter = [
        np.log(fourier.smooth(each.samples[0].astype(float), 2.5).std()) for each in joint.bins
    ]
    np.testing.assert_allclose(np.diff(amplitudes), np.diff(scatter), atol=0.35)


def test_the_counts_covariance_is_that_of_the_samples(sky):
    _, _, joint = sky
    counts = [
        [md.count_peaks(fourier.smooth(m.astype(float), 1.25), [0.005, 0.02]) for m in own.samples]
        for own in joint.bins
    ]
    literal = np.cov(np.transpose(counts, (0, 2, 1)).reshape(6, -1)).reshape(3, 2, 3, 2)
    np.testing.assert_allclose(joint.count_covariance([0.005, 0.02]), literal, atol=1e-9)
    assert literal[1, 1, 2, 1] > 0


def test_the_covariance_of_totals_has_the_limits_own_variance():
    rng, patches = np.random.default_rng(0), []
    for _ in range(8):
        scaled = rng.standard_normal((2, 500, 9))
        counts = rng.poisson([100, 40] + scaled[..., :1] * [12, 5])
        patches.append(CountDraws.of(counts, Hyperprior.mean + scaled * Hyperprior.deviation))
    total = total_counts(patches, 0.68, detected=True)
    np.testing.assert_allclose(np.diag(model_covariance(patches)), total.model_error**2, rtol=0.01)
    expected = 8 * np.array([[100 + 144, 60], [60, 40 + 25]])
    np.testing.assert_allclose(draws_covariance(patches), expected, rtol=0.1)


def test_a_bin_in_front_of_a_strong_cluster_is_not_given_its_signal():
    kappas = cluster(0.5)
    front, *_, back = md.field_posterior(observed(kappas, 0.05), PIXEL, 100, sources=SOURCES).bins
    centre = np.s_[18:22, 18:22]
    assert back.mean[centre].mean() == pytest.approx(kappas[2][centre].mean(), rel=0.25)
    assert not kappas[0].any() and front.mean[centre].mean() < 0.05 * back.mean[centre].mean()
    assert not front.peak_counts([0.002, 0.01, 0.03]).lower.any()
    assert back.peak_counts(0.1).lower == 1


def test_pure_noise_gives_lower_limits_of_zero():
    joint = md.field_posterior(observed(np.zeros((3, SIDE, SIDE))), PIXEL, 100, sources=SOURCES)
    for own in (*joint.bins, joint.combined()):
        assert not own.peak_counts([0.0001, 0.001, 0.01], confidence=0.68).lower.any()


def test_a_bin_of_noise_echoes_the_others_as_a_unit_normal_and_a_faint_signal_does_more():
    kappas, everywhere = cluster(0.3), np.ones((SIDE, SIDE), bool)

    def first_bin(share, seed):
        bins = observed([share * kappas[0], *kappas[1:]], seed=seed)
        return echoes(bins, THREE_BINS, 1.25, everywhere)[0]

    chance = [first_bin(0, seed) for seed in range(300)]
    sigmas = [each.overlap / each.variance**0.5 for each in chance]
    assert abs(np.mean(sigmas)) < 0.2 and np.std(sigmas) == pytest.approx(1, abs=0.12)
    assert not is_echoed(chance) and is_echoed([first_bin(0.2, seed) for seed in range(100)])


def test_redshifts_in_the_wrong_order_are_noticed(sky):
    assert not sky[2]._sampled.misfitted
    with pytest.warns(UserWarning, match="order of sources"):
        wrong = md.field_posterior(observed(cluster(0.3), 0.05), PIXEL, 20, sources=SOURCES[::-1])
    assert set(wrong.bins[0].peak_counts([0.02, 0.05]).label) <= {"uncalibrated", "unmixed"}
    assert is_misfitted([2.0] * 4) and not is_misfitted([1.0] * 1000)


@pytest.mark.parametrize("redshifts", [SOURCES, [1.0, 0.3], np.linspace(0.2, 2.5, 20), [1.0, 1.0]])
def test_the_planes_give_the_bins_the_covariance_that_thin_slabs_do(redshifts):
    bins, cosmology = [RedshiftDistribution.at(z) for z in redshifts], md.Cosmology()
    planes = lens_planes(bins, cosmology)
    slabs = np.array([slab_weights(own, cosmology) for own in bins]) * slab_spreads(cosmology)
    exact, coarse = (rows @ rows.T for rows in (slabs, np.array(planes.efficiency)))
    np.testing.assert_allclose(coarse / coarse.max(), exact / exact.max(), atol=0.025)
    assert planes.count <= MOST_PLANES and (np.diff(planes.edges) > 0).all()


def test_a_list_of_one_bin_is_the_plain_posterior(sky):
    shear = sky[1][2]
    alone, listed = (md.field_posterior(given, PIXEL, 20) for given in (shear, [shear]))
    np.testing.assert_array_equal(alone.samples, listed.bins[0].samples)


def test_bad_bins_are_named(sky):
    _, bins, joint = sky
    small = md.mock_shear(np.zeros((8, 8)), sigma=0.1)
    for given, sources, words in [
        (bins, None, "sources="),
        (bins, SOURCES[:2], "3 maps of shear, but sources has 2"),
        (bins, [0.4, -1, 2], "each source must be"),
        ([*bins[:2], small], SOURCES, "shape"),
        ([], [], "Pass Shear"),
    ]:
        with pytest.raises(md.InputError, match=words):
            md.field_posterior(given, PIXEL, sources=sources)
    for weights in ([1, 2], [0, 0, 0], [1, -1, 1], [1, np.nan, 1]):
        with pytest.raises(md.InputError, match="weights must be 3"):
            joint.combined(weights)
