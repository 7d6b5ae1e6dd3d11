"""How close each prior's map comes to N-body truths at survey noise.

The priors see only the shear. The two baselines are given the truth: Kaiser-Squires to choose its
smoothing for each map, and the Wiener filter for that map's own power spectrum.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks import mocks
from massdist.inference import fourier
from massdist.inference.arrays import Flags, Floats
from massdist.inference.priors.reconstruct import reconstruct
from massdist.inference.shear import Shear, kaiser_squires

MOCKS = 30  # for each row
PRIORS = ("invariant", "multiscale", "gaussian")


def quality_db(estimate: Floats, truth: Floats, observed: Flags) -> float:
    """10·log₁₀ of the truth's variance over the error's, in the observed pixels."""
    return float(10 * np.log10(truth[observed].var() / (estimate - truth)[observed].var()))


def true_spectrum(kappa: Floats) -> tuple[Floats, Floats]:
    """The map's own power, in rings one mode wide."""
    frequency = np.hypot(*np.meshgrid(*map(np.fft.fftfreq, kappa.shape), indexing="ij")).ravel()
    power = np.abs(np.fft.fft2(kappa)).ravel() ** 2 / kappa.size
    ring = np.rint(frequency * max(kappa.shape)).astype(int)
    modes = np.bincount(ring)[1:]
    return np.bincount(ring, frequency)[1:] / modes, np.bincount(ring, power)[1:] / modes


def qualities(shear: Shear, truth: Floats) -> list[float]:
    """Of Kaiser-Squires, the Wiener filter, and each of `PRIORS`."""
    raw = kaiser_squires(shear)[0]
    tuned = minimize_scalar(
        lambda width: -quality_db(fourier.smooth(raw, width), truth, shear.mask), bounds=(0.5, 40)
    )
    fits = [reconstruct(shear, "gaussian", power_spectrum=true_spectrum(truth))]
    fits += [reconstruct(shear, prior) for prior in PRIORS]
    return [-tuned.fun, *(quality_db(fit.kappa, truth, shear.mask) for fit in fits)]


def rows() -> Iterator[list[str]]:
    for name, truths, mask in [
        ("kappaTNG", mocks.kappatng(), None),
        ("kappaTNG, COSMOS mask", mocks.kappatng(), mocks.cosmos_mask()),
        ("Bolshoi", [mocks.bolshoi()], None),
    ]:
        found = []
        for seed in range(MOCKS):
            truth = truths[seed % len(truths)]
            found.append(qualities(mocks.survey_shear(truth, seed, mask=mask), truth.kappa))
        scores = np.array(found)
        gains = scores[:, 2] - scores[:, :2].T
        yield [
            name,
            *(f"{score:.2f}" for score in scores.mean(axis=0)),
            *(f"{gain.mean():+.2f} ± {gain.std(ddof=1) / np.sqrt(MOCKS):.2f}" for gain in gains),
        ]


def main() -> None:
    header = ["Truth", "Kaiser-Squires", "Wiener", *(f"`{prior}`" for prior in PRIORS)]
    mocks.print_table([*header, "`invariant` − Kaiser-Squires", "`invariant` − Wiener"], rows())


if __name__ == "__main__":
    main()
