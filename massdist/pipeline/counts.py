"""Tasks that count peaks: bounds on the MAP's counts, and chains of posterior samples."""

import warnings

import numpy as np

from massdist.inference.bounds import bounds_at_confidences
from massdist.inference.fit import Fit, evaluate
from massdist.inference.sampling import MixingWarning, sample_posterior
from massdist.pipeline.model import Outcome, Seed, generator
from massdist.pipeline.solve import Loaded, Solved, cropped, load
from massdist.store.maps import load_maps
from massdist.store.products import Products

Floats = tuple[float, ...]
BOUND_FIELDS = ("lower", "upper", "lower_clipped", "upper_clipped")


def with_level(loaded: Loaded, objectives: Floats) -> Fit:
    """The fit with its conservative level, or with the sampled one if there are `objectives`."""
    return loaded.fit.with_sampled_level(objectives) if objectives else loaded.fit


def bound_counts(
    products: Products, solved: Solved, objectives: Floats, thresholds: Floats, confidences: Floats
) -> Outcome:
    """Each of `BOUND_FIELDS` has a row for each confidence, and a column for each threshold."""
    loaded = load(products, solved)
    fit = with_level(loaded, objectives)
    bounds = bounds_at_confidences(fit, thresholds, confidences, loaded.owned)
    facts = {name: [getattr(each, name) for each in bounds] for name in BOUND_FIELDS}
    counts = {"count": bounds[0].count, "true_count": loaded.true_counts(thresholds, 0)}
    return Outcome({**facts, **counts})


def run_chain(
    products: Products,
    solved: Solved,
    seed: Seed,
    number: int,
    lengths: tuple[int, int, int],
    thresholds: Floats,
    smoothing: float,
) -> Outcome:
    """`lengths` are the samples, the burn-in and the thinning. No sample is kept."""
    loaded, (count, burn_in, thin) = load(products, solved), lengths
    fit, rng = loaded.fit, generator(seed, "chain", number)
    samples = sample_posterior(fit, count, rng, burn_in=burn_in, thin=thin)
    total, squares = np.zeros((2, *fit.kappa.shape))
    counts, objectives = [], []
    with warnings.catch_warnings(action="ignore", category=MixingWarning):  # the run warns once
        for sample in samples:
            objectives.append(evaluate(fit, sample))
            counts.append(loaded.counts(sample, thresholds, smoothing))
            heights = sample - sample.mean(where=fit.shear.footprint)
            total += heights
            squares += heights**2
    facts = {
        "counts": counts,
        "objectives": objectives,
        "true_count": loaded.true_counts(thresholds, smoothing),
        "effective": samples.effective_size,
        "mixed": samples.mixed,
    }
    return Outcome(facts, cropped({"sum": total, "sum_of_squares": squares}, loaded.shape))


def pool_chains(products: Products, keys: tuple[str, ...], samples: int) -> Outcome:
    """Per-pixel moments of all the chains' samples."""
    total, squares = load_maps(products, keys[0]).values()
    for key in keys[1:]:
        maps = load_maps(products, key)
        total, squares = total + maps["sum"], squares + maps["sum_of_squares"]
    variance = np.maximum(squares - total**2 / samples, 0) / (samples - 1)
    return Outcome({}, {"posterior_mean": total / samples, "posterior_std": np.sqrt(variance)})
