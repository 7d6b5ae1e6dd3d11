"""How often each method's interval holds the true number of peaks, and how wide it is.

Each kappaTNG map is observed twice at each noise level, without a mask. Its peaks are counted above
2, 3 and 4 times the rms of the truth, which is smoothed as the method's maps are.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks import mocks
from massdist.errors import CollapseError
from massdist.forward.pixels import mock_shear
from massdist.inference import fourier
from massdist.inference.arrays import Floats
from massdist.inference.hpd.count_bounds import bounds_at_confidences
from massdist.inference.peaks import count_peaks
from massdist.inference.posterior.sparse_samples import sample_posterior
from massdist.inference.priors.fit import Fit
from massdist.inference.priors.reconstruct import reconstruct

NOISE_DB = (30, 20, 10, 0, None)  # None is the survey's noise
LEVELS = np.array([2.0, 3.0, 4.0])
CONFIDENCES = (0.68, 0.99)
SAMPLES = 200
SMOOTHING_ARCMIN = 1.0
REPEATS = 2

# For each threshold: the true count, the estimate, then the lower and upper limit by confidence.
Record = Floats


def hpd_records(fit: Fit, truth: Floats) -> dict[str, Record]:
    thresholds = LEVELS * truth.std()
    narrow, wide = bounds_at_confidences(fit, thresholds, CONFIDENCES)
    counts = count_peaks(truth, thresholds), wide.count
    return {
        method: np.array([*counts, inner.lower, inner.upper, wide.lower, wide.upper])
        for method, inner in [("`hpd`", narrow), ("`hpd-rescaled`", wide.rescaled(CONFIDENCES[0]))]
    }


def posterior_records(fit: Fit, truth: mocks.Truth, seed: int) -> dict[str, Record]:
    def views(kappa: Floats) -> tuple[Floats, Floats]:
        return kappa, fourier.smooth(kappa, SMOOTHING_ARCMIN / truth.pixel_arcmin)

    thresholds = [LEVELS * view.std() for view in views(truth.kappa)]

    def counts(kappa: Floats) -> list[np.ndarray]:
        return list(map(count_peaks, views(kappa), thresholds))

    drawn = np.array([counts(sample) for sample in sample_posterior(fit, SAMPLES, [1, seed])])
    record = [counts(truth.kappa), np.quantile(drawn, 0.5, axis=0, method="lower")]
    for confidence in CONFIDENCES:
        record.append(np.quantile(drawn, (1 - confidence) / 2, axis=0, method="lower"))
        record.append(np.quantile(drawn, (1 + confidence) / 2, axis=0, method="higher"))
    names = "`posterior`", f"`posterior`, {SMOOTHING_ARCMIN:g}′"
    return dict(zip(names, np.swapaxes(record, 0, 1), strict=True))


def summary(records: list[Record]) -> list[str]:
    true, estimate, *limits = np.swapaxes(records, 0, 1)
    cells = [f"{estimate.sum() / true.sum():.2f}"]
    for lower, upper in zip(limits[::2], limits[1::2], strict=True):
        covered = np.mean((lower <= true) & (true <= upper))
        cells += [f"{covered:.0%}", f"{(upper - lower).sum() / true.sum():.2f}"]
    return cells


def rows(snr_db: float | None) -> Iterator[list[str]]:
    found: dict[tuple[str, str], list[Record]] = defaultdict(list)
    truths, collapses, decibels = mocks.kappatng() * REPEATS, 0, []
    for seed, truth in enumerate(truths):
        if snr_db is None:
            shear = mocks.survey_shear(truth, seed)
        else:
            shear = mock_shear(truth.kappa, snr_db, seed)
        decibels.append(10 * np.log10(truth.kappa.var() / (2 * shear.sigma**2)))
        try:
            fit = reconstruct(shear, "paper")
        except CollapseError:
            collapses += 1
            fit = reconstruct(shear, "invariant")
        for method, record in hpd_records(fit, truth.kappa).items():
            found[method, fit.prior].append(record)
        fit = reconstruct(shear, "multiscale")
        for method, record in posterior_records(fit, truth, seed).items():
            found[method, fit.prior].append(record)
    noise = f"{round(np.mean(decibels))} dB".replace("-", "−")
    if collapses:
        yield [noise, "any", "`paper`", f"collapsed in {collapses} of {len(truths)}", *[""] * 4]
    for (method, prior), records in found.items():
        yield [noise, method, f"`{prior}`", *summary(records)]


def main() -> None:
    header = ["Noise", "Method", "Prior", "Count / true"]
    header += [
        f"{confidence:.0%} {what}" for confidence in CONFIDENCES for what in ("covers", "width")
    ]
    mocks.print_table(header, (row for snr_db in NOISE_DB for row in rows(snr_db)))


if __name__ == "__main__":
    main()
