"""The emulator on arrays, where the posterior is known."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import qmc

import massdist as md
from massdist.likelihood import sampling
from massdist.likelihood.model import Model

ENTRIES = 30
SLOPES = np.array([np.linspace(0, 8, ENTRIES), 4 * np.cos(np.arange(ENTRIES))])
MIXING = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(*[np.arange(ENTRIES)] * 2)))


def design(count=24, names=("a", "b")):
    return pd.DataFrame(2 * qmc.LatinHypercube(len(names), rng=0).random(count) - 1, columns=names)


def noise(seed, count):
    return np.random.default_rng(seed).standard_normal((count, ENTRIES)) @ MIXING.T


def linear(points, *, shared=False, count=200, slopes=SLOPES):
    rows = enumerate(points.to_numpy())
    return [row @ slopes + noise(0 if shared else number, count) for number, row in rows]


@pytest.fixture(scope="module")
def emulator():
    return md.Emulator(design(), linear(design()))


def labels(found):
    return dict(zip(found.table.parameter, found.table.label, strict=True))


def test_a_linear_model_has_the_analytic_posterior(emulator):
    values, precision = [0.2, -0.3] @ SLOPES + noise(99, 1)[0], np.linalg.inv(MIXING @ MIXING.T)
    covariance = np.linalg.inv(SLOPES @ precision @ SLOPES.T)
    mean, errors = covariance @ SLOPES @ precision @ values, np.sqrt(np.diag(covariance))
    samples = emulator.posterior(values)
    assert list(samples) == ["a", "b"]
    np.testing.assert_allclose((samples.mean() - mean) / errors, 0, atol=0.25)
    np.testing.assert_allclose(samples.std(), errors, rtol=0.08)
    pd.testing.assert_frame_equal(samples, emulator.posterior(values, seed=0))
    np.testing.assert_allclose(
        emulator.predict({"a": 0.2, "b": 0.5}), [0.2, 0.5] @ SLOPES, atol=0.1
    )


def test_a_sound_result_is_calibrated(emulator):
    found = emulator.constrain([0.2, -0.3] @ SLOPES + noise(99, 1)[0])
    assert labels(found) == {"a": "calibrated", "b": "calibrated"} and found.p_value > 0.05
    np.testing.assert_allclose(found.table.coverage, 0.68, atol=0.05)
    assert found.expected_chi2 == pytest.approx(ENTRIES - 2, rel=0.15)


def test_sets_that_share_their_noise_count_as_one(emulator):
    shared = md.Emulator(design(), linear(design(), shared=True))
    assert shared.independent_mocks == pytest.approx(200, rel=0.05)
    assert emulator.independent_mocks > 3000 and shared.error < 0.01 < emulator.error
    one_large = linear(design(), shared=True, count=20)
    one_large[0] = linear(design(), shared=True, count=1000)[0]
    assert md.Emulator(design(), one_large).independent_mocks == pytest.approx(1000, rel=0.05)
    with pytest.raises(md.InputError, match=r"share their noise.*larger --count"):
        md.Emulator(design(), linear(design(), shared=True, count=6))


@pytest.mark.parametrize("offsets", [0, 1], ids=["noisy means", "a cosmic variance for each set"])
def test_noise_in_a_long_vector_does_not_pass_for_information(offsets):
    rng, points = np.random.default_rng(1), design(16)
    vectors = rng.normal(size=(16, 10, 200)) + offsets * rng.normal(size=(16, 1, 200))
    emulator = md.Emulator(points, vectors)
    for values in rng.normal(size=(3, 200)) * np.hypot(1, offsets):
        assert (emulator.posterior(values).std() > 0.75 * points.std()).all()


@pytest.mark.parametrize("shared", [False, True])
def test_intervals_hold_for_a_curved_model_whose_scatter_grows(shared):
    def mocks(point, seed, count):
        strength = (1.5 + point[0]) ** 2
        mean = strength * SLOPES[0] / 4 + point[1] * strength * SLOPES[1] / 4
        return mean + np.sqrt(strength) * noise(seed, count)

    # A design's noise is shared by all its trials, so each has only a few.
    points, rng, ranks = design(), np.random.default_rng(5), []
    for _ in range(16):
        seeds = np.repeat(rng.integers(2**32), 24) if shared else rng.integers(2**32, size=24)
        emulator = md.Emulator(points, list(map(mocks, points.to_numpy(), seeds, [40] * 24)))
        for truth in rng.uniform(points.min(), points.max(), (3, 2)):
            ranks.append((emulator.posterior(mocks(truth, rng, 1)[0]) < truth).mean())
    assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.3413) == pytest.approx(0.68, abs=0.11)


def test_priors_narrow_cut_and_fix(emulator):
    values = np.zeros(ENTRIES)
    free = emulator.posterior(values).a.std()
    found = emulator.constrain(values, priors={"a": f"0+-{free / 10}"})
    assert found.samples.a.std() == pytest.approx(free / np.sqrt(101), rel=0.05)
    assert labels(found) == {"a": "prior-dominated", "b": "calibrated"}
    assert emulator.posterior(values, priors={"a": "0:5"}).a.min() >= 0
    fixed = emulator.constrain(values, priors={"b": 0.01})
    assert list(fixed.samples) == ["a"] and fixed.fixed == {"b": 0.01}


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"c": 0}, "never varies"),
        ({"a": (0, 0.1)}, 'Write "0\\+-0.01"'),
        ({"a": "0+-0"}, "cannot have the prior"),
        ({"a": "1:0"}, "cannot have the prior"),
        ({"a": "2:3"}, "outside the sets"),
        ({"a": "5+-0.1"}, "outside the sets"),
        ({"a": 0, "b": 0}, "fix every parameter"),
    ],
)
def test_bad_priors_are_refused(emulator, priors, words):
    with pytest.raises(md.InputError, match=words):
        emulator.posterior(np.zeros(ENTRIES), priors=priors)


def test_data_beyond_the_design_put_every_parameter_at_the_edge(emulator):
    found = emulator.constrain([1.3, 0] @ SLOPES)
    assert all("edge" in label for label in found.table.label)
    assert found.samples.a.max() <= design().a.max()


def test_data_unlike_any_mock_fit_badly(emulator):
    found = emulator.constrain(noise(99, 1)[0] + 1.5 * (-1) ** np.arange(ENTRIES))
    assert found.p_value < 0.001 and set(found.table.label) == {"bad fit"}


def test_data_in_a_bin_that_no_mock_fills_fit_badly():
    emulator = md.Emulator(design(), [np.c_[own, np.zeros(len(own))] for own in linear(design())])
    found = [emulator.constrain(np.append(noise(99, 1), count)) for count in (1, 20)]
    assert [each.table.label[0] for each in found] == ["calibrated", "bad fit"]
    with pytest.warns(UserWarning, match="beyond the sets"):
        emulator.predict([2, 0])


def test_a_parameter_without_an_effect_is_the_priors():
    vectors = linear(design(), shared=True, slopes=SLOPES * [[1], [0]])
    found = md.Emulator(design(), vectors).constrain(noise(99, 1)[0])
    assert labels(found) == {"a": "calibrated", "b": "edge, prior-dominated"}


def test_the_recovery_finds_intervals_that_are_too_narrow(monkeypatch):
    honest = Model.precision
    monkeypatch.setattr(Model, "precision", lambda self, summary: 3 * honest(self, summary))
    found = md.Emulator(design(), linear(design())).constrain(noise(99, 1)[0])
    assert set(found.table.label) == {"uncalibrated"} and found.table.coverage.max() < 0.5


def test_a_chain_that_is_cut_short_is_unmixed(emulator, monkeypatch):
    monkeypatch.setattr(sampling, "STEPS", 15)
    monkeypatch.setattr(sampling, "MOST_STEPS", 15)
    assert set(emulator.constrain(noise(99, 1)[0]).table.label) == {"unmixed"}


def test_a_design_along_a_strip_is_not_left():
    points = design().assign(b=lambda table: 0.2 * table.b - table.a)
    found = md.Emulator(points, linear(points)).constrain([0.4, 0.4] @ SLOPES)
    assert (found.samples.a + found.samples.b).max() < 0.3
    assert all("edge" in label for label in found.table.label)


@pytest.mark.parametrize("names", [("omega_m", "sigma_8"), ("Om", "sigma8")])
def test_s8_follows_from_its_parameters(names):
    points = design(names=names) * [0.1, 0.2] + [0.3, 0.8]
    found = md.Emulator(points, linear(design())).constrain(np.zeros(ENTRIES))
    omega_m, sigma_8, s8 = found.samples[[*names, "S8"]].to_numpy().T
    np.testing.assert_allclose(s8, sigma_8 * np.sqrt(omega_m / 0.3))


def test_plain_arrays_and_sets_of_any_size_serve():
    vectors = linear(design(), count=10)
    vectors[3] = design().iloc[3].to_numpy() @ SLOPES + noise(3, 2000)
    padded = [np.c_[own, np.zeros(len(own)), own[:, 0]] for own in vectors]
    emulator = md.Emulator(design().to_numpy(), padded)
    samples = emulator.posterior(np.zeros(ENTRIES + 2))
    assert list(samples) == ["p0", "p1"] and emulator.size == ENTRIES + 1
    assert (samples.mean().abs() < samples.std()).all() and (samples.std() < 0.1).all()


@pytest.mark.parametrize(
    ("points", "vectors", "words"),
    [
        (design(5), linear(design(5)), "5 different sets are too few.*At least 6"),
        (design().assign(w=-1.0), linear(design()), "w never varies: it is -1 in every set"),
        (design().eval("c = a - b"), linear(design()), "c follows from a, b"),
        ((design() + 2).eval("c = a * b ** 2"), linear(design()), "c follows from a, b"),
        (design().assign(a=np.nan), linear(design()), "lack a parameter's value"),
        (design().assign(a="x"), linear(design()), "must be numbers"),
        (design(), linear(design(), count=3), "a set has 3 mocks"),
        (design(), linear(design(23)), "each of the 24 sets"),
        (design(), np.ones((24, 9, 5)), "no entry of the vector can be used"),
        (design(), np.full((24, 9, 5), np.nan), "finite numbers"),
    ],
)
def test_bad_sets_are_refused(points, vectors, words):
    with pytest.raises(md.InputError, match=words):
        md.Emulator(points, vectors)


def test_data_of_another_length_are_refused(emulator):
    with pytest.raises(md.InputError, match="one vector of 30 numbers"):
        emulator.posterior(np.zeros(29))


def test_noisy_n_body_counts_constrain_only_weakly(public_data):
    data = np.load(public_data / "lenstools_peaks_17_cosmologies.npz")
    points = pd.DataFrame({name: data[name] for name in ("omega_m", "w", "sigma_8")})
    amplitude, pulls, errors = "sigma_8 * (omega_m / 0.27) ** 0.55", [], []
    for number, truth in points.eval(amplitude).items():
        emulator = md.Emulator(points.drop(number), np.delete(data["counts"], number, axis=0))
        samples = emulator.posterior(data["counts"][number, number % 10]).eval(amplitude)
        pulls.append((samples.mean() - truth) / samples.std())
        errors.append(samples.std())
    assert 0.2 < np.mean(errors) < 0.32 and 0.6 < np.std(pulls) < 1.4
