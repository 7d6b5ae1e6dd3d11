import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import poisson

import massdist as md
from massdist.inference import fourier
from massdist.inference.posterior import field_chain, field_counts, field_sampler
from massdist.inference.posterior.diagnostics import effective_draws, r_hat, tail_effective_draws
from massdist.inference.posterior.field_counts import MODEL_ERROR, CountDraws, total_counts
from massdist.inference.posterior.field_grid import coarsened, refined
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.posterior.field_regions import region_of
from massdist.inference.posterior.field_traces import TRACED
from massdist.kernels.field import U_DATA, U_FREE, exponential
from massdist.physics.lens_planes import ONE_PLANE
from tests.inference.posterior.ranks import THREE_BINS, uniformity
from tests.inference.posterior.wiener import wiener_errors
from tests.literal.field import bin_convergences

MEAN = Hyperprior.mean[:6]


def uneven(kappa, seed=0, sigma=0.05):
    rng = np.random.default_rng(seed)
    noise, mask = sigma * rng.uniform(0.7, 1.4, kappa.shape), rng.random(kappa.shape) > 0.1
    mask[2:6, 3:8] = False
    return md.mock_shear(kappa, seed=rng, sigma=noise, mask=mask)


ONE_AND_THREE = pytest.mark.parametrize("planes", [ONE_PLANE, THREE_BINS], ids=["alone", "joint"])
# Fewer bins than planes, and more.
UNEQUAL = [THREE_BINS.of_bins([0, 2]), THREE_BINS.of_bins([0, 1, 1, 2])]


@pytest.mark.parametrize("planes", [ONE_PLANE, THREE_BINS, *UNEQUAL])
@pytest.mark.parametrize("shape", [(24, 24), (17, 30), (20, 15)])
def test_the_energy_and_its_gradient_are_the_literal_ones(shape, planes):
    kappa, rng, prior = md.simulate_field(shape, 0.8), np.random.default_rng(1), Hyperprior()
    strengths = np.linalg.norm(planes.efficiency, axis=1)
    strengths /= strengths.max()
    bins = [uneven(own * kappa, n, 0.05 + 0.02 * n) for n, own in enumerate(strengths)]
    energy = Energy(bins, 0.8, prior, planes)
    free, pull = energy.white(rng), energy.white(rng)
    scaled = rng.normal(0, 0.4, energy.parameter_count)

    def literal(free, scaled):
        energy(free.astype("c8"), scaled, np.empty_like(pull))
        tables = energy._tables[:, energy._ring]
        modes = tables[..., U_DATA] * energy._data_modes + tables[..., U_FREE] * free
        whites = np.fft.irfft2(modes.reshape(planes.count, shape[0], -1), shape, norm="ortho")
        whites = np.tensordot(energy._rotation, whites, 1)
        kappas = bin_convergences(whites, energy.parameters(scaled), 0.8, planes)
        value = (whites**2).sum() / 2 + scaled @ scaled / 2
        value -= (energy.repeats * np.log(tables[..., U_FREE])).sum()
        for kappa, shear in zip(kappas, bins, strict=True):
            residual = np.abs(md.shear_from_convergence(kappa) - shear.gamma) / shear.sigma
            rate = (residual**2).sum() / 2 + prior.noise_data / 2
            value += (shear.mask.sum() + prior.noise_data / 2) * np.log(rate)
        return value, kappas

    value, gradient = energy(free, scaled, pull)
    found = fourier.to_map(np.tensordot(planes.efficiency, energy.convergences(), 1), shape)
    assert value == pytest.approx(literal(free, scaled)[0], abs=2e-3)
    np.testing.assert_allclose(found, literal(free, scaled)[1], atol=1e-6)
    for slope, nudge in zip(gradient, 1e-4 * np.eye(scaled.size), strict=True):
        change = literal(free, scaled + nudge)[0] - literal(free, scaled - nudge)[0]
        assert slope == pytest.approx(change / 2e-4, abs=2e-3, rel=1e-3)
    along = 1e-3 * energy.white(rng).astype(complex)
    change = literal(free + along, scaled)[0] - literal(free - along, scaled)[0]
    slope = (energy.repeats * ((pull + free).conj() * along).real).sum()
    assert slope == pytest.approx(change / 2, rel=1e-3)


@ONE_AND_THREE
def test_the_gaussian_limit_is_the_wiener_filter(planes):
    worst, spread = wiener_errors(planes, 1500)
    assert worst < 0.12 and spread == pytest.approx(1, abs=0.015)


@pytest.mark.system
@ONE_AND_THREE
def test_ranks_are_uniform_for_fields_drawn_from_the_model(planes):
    assert min(uniformity(60, 16, planes)) > 1e-3 / len(planes.efficiency)


@pytest.mark.parametrize("memory", [-0.5, 0, 0.6, 0.97])
@pytest.mark.parametrize("whole", [False, True])
def test_diagnostics_match_arviz(memory, whole):
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    noise = np.random.default_rng(3).standard_normal((2, 101))
    traces = lfilter([1], [1, -memory], noise) + np.array([[0], [0.2]])
    traces = np.rint(traces) if whole else traces
    assert r_hat(traces) == pytest.approx(arviz.rhat(traces), rel=1e-9)
    assert effective_draws(traces) == pytest.approx(arviz.ess(traces), rel=1e-9)
    assert tail_effective_draws(traces) == pytest.approx(arviz.ess(traces, method="tail"), rel=1e-9)


@pytest.mark.parametrize("factor", [1, 2, 3])
def test_a_merged_map_comes_back_smoothed_and_in_place(factor):
    kappa = fourier.smooth(md.simulate_field((60, 48), 0.3), 1.5)
    shape = 60 // factor, 48 // factor
    merged = coarsened(md.Shear(kappa + 0j, 0.3), factor, shape)
    assert merged.sigma == pytest.approx(0.3 / factor)
    back = refined(fourier.to_spectrum(merged.gamma.real), shape, factor, 3.5)
    np.testing.assert_allclose(back, fourier.smooth(kappa, 3.5), atol=0.004 * kappa.std())


def drawn(rng, mean, slope=0.0, odd=0.0, draws=2000):
    traced = rng.normal(odd, 1, (2, draws, 6))
    counts = rng.poisson(mean + slope * traced[..., :1])
    return CountDraws.of(counts, MEAN + traced * Hyperprior.deviation[:6])


def test_limits_are_the_quantiles_and_shared_errors_do_not_average_away():
    rng = np.random.default_rng(0)
    alone = total_counts([drawn(rng, 9)], 0.68, detected=True)
    assert [alone.lower, alone.count, alone.upper] == list(poisson.ppf([0.16, 0.5, 0.84], 9))
    assert alone.label == "calibrated" and alone.prior_share < 0.02
    total = total_counts([drawn(rng, 100, slope=12) for _ in range(50)], 0.68, detected=True)
    expected = np.sqrt(50 * 100 + (50 * 12) ** 2 + (MODEL_ERROR * 5000) ** 2)
    assert (total.upper - total.lower) / 2 == pytest.approx(expected, rel=0.03)
    assert total.label == "prior-dominated"
    assert total_counts([drawn(rng, 9, odd=2)], 0.68, detected=True).label == "uncalibrated"
    settled = total_counts(
        [CountDraws.of(np.full((2, 50, 1), 900), np.zeros((2, 50, 6)))], 0.99, detected=True
    )
    assert settled.lower == settled.upper == 900


def test_limits_allow_for_how_few_draws_a_slow_chain_is_worth(monkeypatch):
    monkeypatch.setattr(field_counts, "MODEL_ERROR", 0)
    rng = np.random.default_rng(0)
    settled = np.tile(MEAN, (2, 100, 1))

    def counts(memory):
        normal = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.standard_normal((2, 200)))
        draws = np.rint(1e4 + 20 * normal[:, 100:, None]).astype(int)
        return total_counts([CountDraws.of(draws, settled)], 0.99, detected=True)

    for memory in (0, 0.6):
        found = [counts(memory) for _ in range(400)]
        stated = np.mean([each.monte_carlo_error for each in found])
        assert stated == pytest.approx(np.std([each.upper for each in found]), rel=0.15)


def test_a_chain_that_lingers_in_a_tail_is_unmixed_though_its_bulk_is_not():
    counts = np.random.default_rng(1).normal(1000, 30, (2, 400, 1)).astype(int)
    counts[:, 180:220] += 200
    draws = CountDraws.of(counts, np.tile(MEAN, (2, 400, 1)))
    vars(draws)["mixing"] = replace(draws.mixing, tail_effective=np.array([20.0]))
    assert draws.mixing.mixed and total_counts([draws], 0.99, detected=True).label == "unmixed"


def test_a_region_stays_on_its_own_mode_and_says_when_the_samples_are_split():
    rng = np.random.default_rng(0)
    for strays, split in ((0.1, False), (0.45, True)):
        summits = rng.normal(0, 0.3, (2000, 3))
        summits[: round(2000 * strays), 1] += 5
        region = region_of(summits, (0.2, 0), 1, 0, 0.68)
        assert region.split == split and np.hypot(*region.position) < 0.05
        assert np.mean([region.contains(each) for each in summits[:, :2]]) == pytest.approx(
            0.68, abs=0.01
        )
    summits = rng.normal(0, 0.3, (20_000, 3))
    chance = region_of(summits, (0, 0), 1, 0, 0.68, asked=(0, 0.6)).offset_p
    assert chance == pytest.approx(np.exp(-2), abs=0.01)


def test_regions_hold_a_further_draw_as_often_as_they_say():
    rng = np.random.default_rng(0)
    trials = rng.standard_t(3, (1500, 101, 3)) * (1, 3, 1)
    held = [region_of(t[1:], (0, 0), 1, 0, 0.68).contains(t[0, :2]) for t in trials]
    assert np.mean(held) == pytest.approx(0.68, abs=0.035)


@pytest.fixture(scope="module")
def halo():
    radius = np.hypot(*(np.indices((48, 48)) - np.array([20.3, 30.6])[:, None, None]))
    kappa = 0.25 * (1 + (radius / 2) ** 2) ** -1.5 + md.simulate_field((48, 48), 0.8, seed=3) / 2
    return kappa - kappa.mean(), uneven(kappa, sigma=0.06)


def test_a_halo_is_mapped_counted_and_placed_whatever_sigma_says(halo):
    kappa, shear = halo
    post = md.field_posterior(md.Shear(shear.gamma, shear.sigma / 1.2, shear.mask), 0.8, 101)
    assert post.converged and len(post.samples) == 101 and set(post.r_hat) == set(TRACED)
    assert post.parameters["noise_factor"].mean() == pytest.approx(1.2, abs=0.04)
    assert 0.6 < np.std((post.mean - kappa) / post.std) < 1.3
    counts = post.peak_counts([0.02, 0.08], smoothing=1.25)
    smoothed = fourier.smooth(kappa, 1.25)
    truth = md.count_peaks(smoothed, [0.02, 0.08], shear.footprint)
    assert (counts.lower <= truth).all() and (truth <= counts.upper).all()
    region = post.location((20, 31), smoothing=2, confidence=0.99)
    assert region.contains((20.3, 30.6)) and not region.contains((20.3, 34))
    assert region.probability > 0.99 and post.location((40, 8), 2).probability < 0.6


def test_pure_noise_has_no_peak_for_certain():
    # A seed does not fix the draws across processors, and one run in twelve has an `unmixed` row.
    shear, labels = uneven(np.zeros((64, 64)), sigma=0.06), []
    for seed in range(5):
        post = md.field_posterior(shear, 0.8, seed=seed)
        counts = post.peak_counts([0.001, 0.005, 0.01, 0.02, 0.04], confidence=0.68)
        assert not counts.lower.any()
        labels.append(counts.label)
    for at_one_threshold in np.transpose(labels):
        assert set(at_one_threshold) - {"unmixed"} == {"upper limit"}


def test_a_chain_that_does_not_mix_runs_longer_and_then_says_so(halo, monkeypatch):
    spacings = []
    monkeypatch.setattr(field_chain, "LENGTHS", (0.01, 0.02))
    monkeypatch.setattr(
        field_sampler, "run_chain", lambda *a: spacings.append(a[3]) or field_chain.run_chain(*a)
    )
    with pytest.warns(md.MixingWarning):
        post = md.field_posterior(halo[1], 0.8, 40)
    assert spacings == [1, 1, 2, 2, 4, 4, 8, 8] and not post.converged
    assert post.peak_counts(0.005).label == "unmixed"


@pytest.mark.parametrize("draws", [10, 11])
def test_a_longer_chain_has_as_many_draws_evenly_spaced(draws):
    legs = [np.arange(1, draws + 1)]  # the time of each draw
    for leg in range(1, field_sampler.LEGS):
        spacing = field_sampler.spacing_of(leg)
        legs.append(legs[-1][-1] + spacing * np.arange(1, draws - draws // 2 + 1))
        times = field_sampler.joined(legs)
        assert len(times) == draws and np.diff(times).min() == spacing
        assert np.diff(times).max() <= (2 if draws % 2 else 1) * spacing


@pytest.mark.parametrize("bad", [{"pixel_arcmin": 0}, {"pixel_arcmin": None}, {"samples": 3}])
def test_bad_arguments_are_named(halo, bad):
    with pytest.raises(md.InputError, match=next(iter(bad))):
        md.field_posterior(halo[1], **{"pixel_arcmin": 1} | bad)


@pytest.mark.filterwarnings("ignore::massdist.MixingWarning", "error::RuntimeWarning")
@pytest.mark.parametrize("decibels", [5, 30])
def test_clean_data_give_the_truth(halo, decibels):
    post = md.field_posterior(md.mock_shear(halo[0], decibels), 0.8, 20)
    assert (post.mean - halo[0]).std() < 1.2 * 10 ** (-decibels / 20) * halo[0].std()


def test_the_compiled_exponential_is_numpys():
    values = np.linspace(-60, 60, 100_001, dtype="f4")
    exponential(values, 1.3, out := np.empty_like(values))
    exact = np.exp(1.3 * values.astype(float))
    assert (np.abs(out / exact - 1) < 1.5e-7 * (1 + 1.3 * np.abs(values))).all()


def test_chains_start_near_the_right_amplitude_on_a_sky_with_strong_halos():
    kappa = md.simulate_field((256, 256), 0.8, seed=256)
    energy = Energy([md.mock_shear(kappa, seed=0, sigma=0.06)], 0.8, Hyperprior())
    starts = [field_chain._start(energy, np.random.default_rng(seed)) for seed in range(8)]
    draws = field_chain.run_chain(energy, 20, np.random.default_rng(0))
    settled = np.mean([draw.traced[0] for draw in draws])
    ratios = np.exp([energy.parameters(start.scaled)[0] - settled for start in starts])
    assert 0.5 < ratios.min() <= ratios.max() < 2
