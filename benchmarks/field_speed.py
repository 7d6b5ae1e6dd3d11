"""The field posterior's sampler: `python -m benchmarks.field_speed [job…]`.

`agreement` and `speed` need NumPyro: `pip install '.[bench]'`. Pin it to one core, with `taskset`.
"""

import sys
import time

import numpy as np

import massdist as md
from benchmarks import mocks
from benchmarks.timing import in_turns, timed
from massdist.inference import fourier
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.posterior import field_model
from massdist.inference.posterior.diagnostics import effective_draws
from massdist.inference.posterior.field_model import PARAMETERS, Energy, Hyperprior
from massdist.inference.posterior.field_sampler import CHAINS
from massdist.inference.shear import components, precision, shear_kernel
from massdist.physics.lens_planes import ONE_PLANE
from tests.inference.posterior.ranks import THREE_BINS, names, uniformity
from tests.inference.posterior.wiener import wiener_errors
from tests.literal.field import convergence

PIXEL, SMOOTHING, THRESHOLD = 0.8, 1.25, 0.02
RUNS = 4  # of ours, whose length depends on the seed


def ranks():
    """The test needs nearly independent draws, and those of three bins must be further apart."""
    for planes, spacing in ((ONE_PLANE, 2), (THREE_BINS, 8)):
        chances = (f"{p:.3f}" for p in uniformity(500, 24, planes, spacing))
        mocks.print_table(["Rank of", "p"], zip(names(planes), chances, strict=True))


def wiener():
    for planes in (ONE_PLANE, THREE_BINS):
        worst, spread = wiener_errors(planes, 20_000)
        print(
            f"{planes.count} planes: means within {worst:.3f} deviations of the Wiener filter's, "
            f"and deviations {spread:.4f} of its"
        )


def _mock(side, kappa=None):
    kappa = md.simulate_field((side, side), PIXEL, seed=side) if kappa is None else kappa
    truth = mocks.Truth(kappa[:side, :side], PIXEL)
    rng = np.random.default_rng(0)
    return mocks.catalogue_shear(truth, rng, SMOOTHING, mask=mocks.random_holes((side, side), rng))


def _counts(shear, maps):
    smoothed = (fourier.smooth(np.asarray(m, float), SMOOTHING) for m in maps)
    area = shear.footprint
    return np.array(
        [counts_above(m - m.mean(where=area), countable_pixels(area), THRESHOLD) for m in smoothed]
    ).ravel()


def _nuts(shear, warm_up, draws):
    """CPU seconds without compilation, and each draw's parameters and map, from one chain."""
    import jax
    import jax.numpy as jnp
    from numpyro.infer import NUTS

    prior, kernel = Hyperprior(), shear_kernel(shear.shape)
    mean, deviation = np.array([prior.mean, prior.deviation])[:, : len(PARAMETERS)]

    def kappa(state):
        return convergence(state["white"], mean + deviation * state["scaled"], PIXEL, jnp)

    def potential(state):
        gamma = jnp.fft.irfft2(kernel * jnp.fft.rfft2(kappa(state)), shear.shape)
        # About its expected value, so that single precision keeps the differences.
        excess = (precision(shear) * (gamma - components(shear)) ** 2 - shear.mask).sum() / 2
        data = shear.mask.sum() + prior.noise_data / 2
        squares = (state["white"] ** 2 - 1).sum() + state["scaled"] @ state["scaled"]
        return data * jnp.log1p(excess / data) + squares / 2

    sampler, rng = NUTS(potential_fn=potential), np.random.default_rng(0)
    start = {"white": jnp.array(rng.standard_normal(shear.shape)), "scaled": jnp.zeros(6)}
    state = sampler.init(jax.random.PRNGKey(0), warm_up, start, (), {})
    step, to_map = jax.jit(lambda state: sampler.sample(state, (), {})), jax.jit(kappa)
    jax.block_until_ready((step(step(state)), to_map(state.z)))
    began, parameters, maps = time.process_time(), [], []
    for number in range(warm_up + draws):
        state = step(state)
        if number >= warm_up:
            parameters.append(mean + deviation * np.asarray(state.z["scaled"]))
            maps.append(np.asarray(to_map(state.z)))
    return time.process_time() - began, np.array(parameters), np.array(maps)


def agreement():
    shear = _mock(32)
    ours, (_, parameters, maps) = md.field_posterior(shear, PIXEL, 4000), _nuts(shear, 500, 4000)
    pairs = {name: (ours.parameters[name], parameters[:, n]) for n, name in enumerate(PARAMETERS)}
    pairs["count"] = _counts(shear, ours.samples), _counts(shear, maps)
    rows = [
        [name, *(f"{v.mean():.3f} ± {v.std():.3f}" for v in pair)] for name, pair in pairs.items()
    ]
    mocks.print_table(["", "massdist", "NUTS"], rows)
    maps = maps - maps.mean(axis=(1, 2), where=shear.footprint, keepdims=True)
    print(
        f"The mean maps differ by {np.std((ours.mean - maps.mean(0)) / ours.std):.3f} deviations "
        f"rms, and the deviations' ratio is {np.mean(ours.std / maps.std(0)):.3f}"
    )


def _ours(shear, seed):
    """CPU seconds, and the effective draws of a count."""
    seconds, found = timed(lambda: md.field_posterior(shear, PIXEL, seed=seed))
    return seconds, effective_draws(_counts(shear, found.samples).reshape(CHAINS, -1))


def speed(kappa=None, sides=(128, 256)):
    """On the simulator, whose halos reach S/N 20 and more."""
    md.field_posterior(_mock(32), PIXEL)
    for side in sides:
        shear = _mock(side, kappa)
        seconds, worth = np.mean([_ours(shear, seed) for seed in range(RUNS)], axis=0)
        slow, _, maps = _nuts(shear, 150, 300)
        theirs = effective_draws(_counts(shear, maps)[None])
        print(
            f"{side}²: {worth:.0f} effective draws in {seconds:.1f} s; "
            f"NUTS {theirs:.0f} in {slow:.0f} s: "
            f"{worth / seconds / (theirs / slow):.1f}×",
            flush=True,
        )


def speed_on_nbody():
    speed(mocks.lenstools()[4].kappa.reshape(256, 2, 256, 2).mean(axis=(1, 3)))


def gradient():
    energy, rng = Energy([_mock(512)], PIXEL, Hyperprior()), np.random.default_rng(0)
    free, pull, values = energy.white(rng), energy.white(rng), np.ones((1, 512, 512), "f4")
    modes = field_model._to_modes(values)

    def transforms():
        for _ in range(4):
            field_model._to_maps(field_model._to_modes(values, modes), values)

    whole, bare = in_turns([lambda: energy(free, np.zeros(6), pull), transforms], 300)
    print(f"A gradient at 512²: {1e3 * whole:.1f} ms, {whole / bare:.2f}× its eight FFTs")


def maps():
    """The gain in dB over the `invariant` MAP, on each simulation's own pixels."""
    for name, truths in {"kappaTNG": mocks.kappatng(), "Bolshoi": [mocks.bolshoi()] * 3}.items():
        gains = []
        for seed, truth in enumerate(truths):
            shear = mocks.survey_shear(truth, seed)
            pair = (
                md.reconstruct(shear, "invariant").kappa,
                md.field_posterior(shear, truth.pixel_arcmin).mean,
            )
            gains.append(10 * np.log10(np.divide(*((truth.kappa - m).var() for m in pair))))
        print(f"{name}: {np.mean(gains):+.2f} ± {np.std(gains, ddof=1) / len(gains) ** 0.5:.2f} dB")


if __name__ == "__main__":
    for job in (ranks, wiener, agreement, speed, speed_on_nbody, gradient, maps):
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()
