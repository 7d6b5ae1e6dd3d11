"""How often the field posterior's intervals and regions hold the truth, on N-body maps.

Each mock is gridded, merged and counted as in a run. Half have 6 galaxies/arcmin² and half 30; half
are masked, with galaxies placed at random; and `sigma` is misstated by up to 5%.
"""

import multiprocessing
import sys
from dataclasses import dataclass

import numpy as np

from benchmarks import mocks
from massdist.inference import fourier
from massdist.inference.arrays import Floats, Ints
from massdist.inference.filters.bootstrap import summit
from massdist.inference.filters.significance import ModeSums, is_detected, mode_sums
from massdist.inference.filters.smoothed_maps import SmoothedMaps, detect
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inference.posterior.diagnostics import mixing_of
from massdist.inference.posterior.field import CHAINS, EFFORTS, summit_with_height
from massdist.inference.posterior.field_chain import run_chain
from massdist.inference.posterior.field_counts import (
    MODEL_ERROR,
    CountDraws,
    PeakCounts,
    total_counts,
)
from massdist.inference.posterior.field_grid import coarsened, coarsening, refined
from massdist.inference.posterior.field_model import Energy, Hyperprior
from massdist.inference.posterior.field_regions import region_of
from massdist.inference.shear import Shear

CONFIDENCES = (0.68, 0.99)
THRESHOLDS = np.array([0.01, 0.02, 0.03, 0.04, 0.06])


@dataclass(frozen=True)
class Simulation:
    truths: list[mocks.Truth]
    count: int
    smoothing_arcmin: float = 1.0
    thresholds: tuple[float, ...] = tuple(THRESHOLDS)


def simulations() -> dict[str, Simulation]:
    def cut(truth: mocks.Truth, side: int) -> mocks.Truth:  # so that pixels merge evenly
        return mocks.Truth(truth.kappa[:side, :side], truth.pixel_arcmin)

    return {
        "kappaTNG": Simulation([cut(truth, 240) for truth in mocks.kappatng()], 80),
        "kappaTNG 360²": Simulation([mocks.kappatng_360()], 24),
        "LensTools": Simulation(mocks.lenstools(), 24),
        "Bolshoi": Simulation([cut(mocks.bolshoi(), 252)], 16),
        "MICE": Simulation(mocks.mice(), 32, 6.0, tuple(THRESHOLDS / 4)),
    }


@dataclass(frozen=True)
class Mock:
    """`summits` has the draws' for each detection at S/N 4 or more, and `targets` the truth's."""

    density: int
    draws: CountDraws
    truth: Ints
    mixed: bool
    smoothing: float
    starts: Floats
    summits: Floats
    targets: Floats
    sums: ModeSums

    def held(self, confidence: float) -> list[bool]:
        return [
            region_of(summits, start, self.smoothing, 0, confidence).contains(target)
            for start, summits, target in zip(self.starts, self.summits, self.targets, strict=True)
        ]


def observe(name: str, number: int) -> Mock:
    simulation, rng = simulations()[name], np.random.default_rng([len(name), number])
    truth = simulation.truths[number // 4 % len(simulation.truths)]
    density, shape = (6, 30)[number % 2], truth.kappa.shape
    smoothing = simulation.smoothing_arcmin / truth.pixel_arcmin
    if number % 4 < 2:
        shear = mocks.survey_shear(truth, rng, density=density)
    else:
        mask = mocks.random_holes(shape, rng)
        if name == "kappaTNG":
            mask = mocks.cosmos_mask()[: shape[0], : shape[1]]
        shear = mocks.catalogue_shear(truth, rng, smoothing, mask=mask, density=density)
    area, countable = shear.footprint, countable_pixels(shear.footprint)
    starts = detect(SmoothedMaps(shear, smoothing).snr, countable, 4.0)[0]

    def measured(kappa: Floats) -> tuple[Ints, list[tuple[float, float, float]]]:
        heights = kappa - kappa.mean(where=area)
        counts = counts_above(heights, countable, simulation.thresholds)
        return counts, [summit_with_height(heights, start) for start in starts]

    factor = coarsening(smoothing)
    coarse = shape[0] // factor, shape[1] // factor
    stated = Shear(shear.gamma, shear.sigma * rng.uniform(0.95, 1.05), shear.mask)
    energy = Energy(coarsened(stated, factor, coarse), factor * truth.pixel_arcmin, Hyperprior())
    for effort in EFFORTS:
        draws = [d for _ in range(CHAINS) for d in run_chain(energy, 100, rng, effort)]
        traced = np.array([draw.traced for draw in draws]).reshape(CHAINS, 100, -1)
        if mixed := bool(mixing_of(traced).mixed.all()):
            break
    found = [measured(refined(draw.spectrum, coarse, factor, smoothing)) for draw in draws]
    counts = np.array([each[0] for each in found]).reshape(CHAINS, 100, -1)
    summits = np.array([each[1] for each in found]).reshape(len(draws), -1, 3).swapaxes(0, 1)
    smoothed = fourier.smooth(truth.kappa, smoothing)
    targets = np.array([summit(smoothed, start) for start in starts])
    return Mock(
        density, CountDraws.of(counts, traced), measured(smoothed)[0], mixed, smoothing, starts,
        summits, targets, mode_sums(SmoothedMaps(shear, smoothing), truth.kappa, countable),
    )  # fmt: skip


def counts_of(found: list[Mock], confidence: float) -> PeakCounts:
    detected = is_detected([mock.sums for mock in found], found[0].smoothing)
    return total_counts([mock.draws for mock in found], confidence, detected=detected)


def share(flags: np.ndarray | list[bool]) -> str:
    return f"{np.mean(flags):.1%} of {len(flags):,}" if len(flags) else ""


def coverage_row(name: str, found: list[Mock]) -> list[object]:
    truth = np.array([mock.truth for mock in found])
    narrow, wide = (
        np.array([(c.lower, c.upper) for c in (counts_of([m], level) for m in found)])
        for level in CONFIDENCES
    )
    within = [(limits[:, 0] <= truth) & (truth <= limits[:, 1]) for limits in (narrow, wide)]
    plenty = (truth >= 100) & np.array([[mock.density == 30] for mock in found])
    widths = (wide[:, 1] - wide[:, 0])[plenty] / truth[plenty]
    return [
        name, len(found), sum(not mock.mixed for mock in found),
        share(within[1][(truth > 0) | (wide[:, 1] > 0)]), share(within[0][truth >= 10]),
        f"{np.median(widths):.2f}, at most {widths.max():.2f}" if widths.size else "",
        *(share([h for mock in found for h in mock.held(level)]) for level in CONFIDENCES),
    ]  # fmt: skip


def total_row(name: str, found: list[Mock]) -> list[object]:
    total, truth = counts_of(found, 0.99), sum(m.truth for m in found)
    limits = zip(total.lower, total.upper, truth, strict=True)
    return [
        name,
        *(f"{t} in {a}–{b}" if a <= t <= b else f"**{t} not in {a}–{b}**" for a, b, t in limits),
    ]


def report(results: dict[str, list[Mock]]) -> None:
    header = ["Simulation", "Mocks", "Unmixed", "99% counts", "68% counts", "99% width"]
    everything = {"**All**": [mock for found in results.values() for mock in found]}
    rows = (coverage_row(*pair) for pair in (results | everything).items())
    mocks.print_table([*header, "68% regions", "99% regions"], rows)
    groups = {
        f"{name}, {density}": [mock for mock in found if mock.density == density]
        for name, found in results.items()
        for density in (6, 30)
    }
    totals = (total_row(*pair) for pair in groups.items())
    mocks.print_table(["Total", *(f"κ > {k}" for k in THRESHOLDS)], totals)
    errors = []
    for found in (found for name, found in groups.items() if name.endswith("30")):
        truth = sum(mock.truth for mock in found)
        mean = sum(mock.draws.counts.mean(axis=(0, 1)) for mock in found)
        errors += (mean[truth >= 300] / truth[truth >= 300] - 1).tolist()
    print(
        f"At 30 galaxies/arcmin², totals of 300 or more are off by "
        f"{np.sqrt(np.mean(np.square(errors))):.1%} rms, "
        f"noise and prior included. MODEL_ERROR is {MODEL_ERROR:.0%}"
    )


def gather(names: list[str]) -> dict[str, list[Mock]]:
    with multiprocessing.Pool() as pool:
        return {
            name: pool.starmap(observe, [(name, n) for n in range(simulation.count)], chunksize=1)
            for name, simulation in simulations().items()
            if name in names or not names
        }


if __name__ == "__main__":
    report(gather(sys.argv[1:]))
