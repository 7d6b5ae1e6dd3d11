"""How often a bootstrap region holds the true peak.

The correction in `massdist.inference.filters.bootstrap` was chosen on the ten kappaTNG maps.
The true peak is the summit of the smoothed truth that lies uphill from the measured position.
"""

import itertools
import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks import mocks
from massdist.forward.simulator.fields import simulate_field
from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.filters import bootstrap
from massdist.inference.filters.smoothed_maps import SmoothedMaps, detect
from massdist.inference.peaks import countable_pixels

CONFIDENCES = (0.68, 0.99)
FLOOR = 5.0


@dataclass(frozen=True, eq=False)
class Detection:
    region: bootstrap.BootstrapLocation
    truth: tuple[float, float]
    smoothing: float
    seconds: float
    catalogue_error: float

    @property
    def error(self) -> Floats:
        return np.subtract(self.truth, self.region.position)

    @property
    def deviations(self) -> float:
        """The error, in standard deviations of the plain scatter."""
        return float(np.sqrt(self.error @ np.linalg.solve(self.region.covariance, self.error)))

    def covered(self, confidence: float) -> bool:
        return self.region.at_confidence(confidence).contains(self.truth)


def detections(
    truth: mocks.Truth,
    smoothing_arcmin: float,
    rng: np.random.Generator,
    *,
    catalogue: bool = False,
    mask: Flags | None = None,
    density: float = mocks.DENSITY,
    floor: float = FLOOR,
) -> Iterator[Detection]:
    """Every peak of one mock that reaches `floor`."""
    smoothing = smoothing_arcmin / truth.pixel_arcmin
    if catalogue:
        shear = mocks.catalogue_shear(truth, rng, smoothing, mask=mask, density=density)
    else:
        shear = mocks.survey_shear(truth, rng, mask=mask, density=density)
    maps, target = SmoothedMaps(shear, smoothing), fourier.smooth(truth.kappa, smoothing)
    for position in detect(maps.snr, countable_pixels(shear.footprint), floor)[0]:
        start = time.process_time()
        region = bootstrap.bootstrap_peak(maps, position, 0.99, rng)
        seconds = time.process_time() - start
        if region.significance >= floor:
            yield Detection(
                region,
                bootstrap.summit(target, region.position),
                smoothing,
                seconds,
                bootstrap.position_errors(maps, position[None]).item(),
            )


def simulated(
    seed: int, pixel: float, smoothing: float, density: float, kind: str
) -> list[Detection]:
    rng = np.random.default_rng([0, seed])
    shape = (2 * round(min(32 / pixel**0.8, 128)),) * 2
    truth = mocks.Truth(simulate_field(shape, pixel, seed=rng), pixel)
    mask = mocks.random_holes(shape, rng) if kind == "holes" else None
    return list(
        detections(truth, smoothing, rng, catalogue=kind != "even", mask=mask, density=density)
    )


def row(name: str, found: list[Detection]) -> list[object]:
    def share(flags: list[bool]) -> str:
        return f"{np.mean(flags):.1%}"

    gaussian = [np.sqrt(-2 * np.log1p(-confidence)) for confidence in CONFIDENCES]
    clear = [one for one in found if not one.region.blended]
    return [
        name,
        len(found),
        *(share([one.covered(confidence) for one in found]) for confidence in CONFIDENCES),
        " / ".join(share([one.covered(c) for one in clear]) for c in CONFIDENCES) if clear else "",
        " / ".join(share([one.deviations <= radius for one in found]) for radius in gaussian),
        share([np.hypot(*one.error) <= one.catalogue_error for one in found]),
        share([np.hypot(*one.error) > 1.5 * one.smoothing for one in found]),
    ]


def report(groups: dict[str, list[Detection]], extras: dict[str, list[Detection]]) -> None:
    """Each group, all of them together and in slices, then the `extras`, which are kept apart."""
    found = [one for group in groups.values() for one in group]
    slices = {
        "**All of these**": found,
        "unblended": [one for one in found if not one.region.blended],
        "blended": [one for one in found if one.region.blended],
    }
    for low, high in itertools.pairwise((5, 6, 8, np.inf)):
        name = f"S/N {low} to {high}" if high < np.inf else f"S/N above {low}"
        slices[name] = [one for one in found if low <= one.region.significance < high]
    header = ["Mocks", "Detections", "68% region", "99% region"]
    header += ["Unblended only", "Uncorrected", "Catalogue's error", "Far off"]
    mocks.print_table(header, itertools.starmap(row, (groups | slices | extras).items()))
    print(f"{1e3 * np.median([one.seconds for one in found]):.0f} ms of CPU a peak (median)")


def check() -> None:
    rng = np.random.default_rng(1)
    ten, cluster, mask = mocks.kappatng(), [mocks.bolshoi()], mocks.cosmos_mask()

    def gather(truths: list[mocks.Truth], repeats: int, arcmin: float, **how) -> list[Detection]:
        return [one for truth in truths * repeats for one in detections(truth, arcmin, rng, **how)]

    groups = {
        "kappaTNG, 1′": gather([*ten, mocks.kappatng_360()], 30, 1.0),
        "kappaTNG, 2′": gather([*ten, mocks.kappatng_360()], 30, 2.0),
        "kappaTNG, 1′, COSMOS mask, random galaxies": gather(
            ten, 50, 1.0, mask=mask, catalogue=True
        ),
        "LensTools, 1′": gather(mocks.lenstools()[3:], 15, 1.0),
        "LensTools, 2′": gather(mocks.lenstools()[3:], 10, 2.0),
        "Bolshoi, 1′": gather(cluster, 150, 1.0),
        "Bolshoi, 0.5′, random galaxies": gather(cluster, 150, 0.5, catalogue=True),
    }
    faint = [one for one in gather(ten, 10, 1.0, floor=4.0) if one.region.significance < 5]
    report(groups, {"kappaTNG, 1′, S/N 4 to 5 (not `calibrated`)": faint})


if __name__ == "__main__":
    check()
