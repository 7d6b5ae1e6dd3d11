"""The tables of counts: each patch's, the survey's sums, and their jackknife covariance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from massdist.inference.arrays import Floats
from massdist.inference.bounds import PeakBounds
from massdist.pipeline.counts import BOUND_FIELDS
from massdist.pipeline.jobs import RESCALED_FROM, Result

Columns = dict[str, Any]
SNR_COUNTS = ("count", "b_count", "noise_count")


@dataclass(frozen=True)
class Band:
    """One method at one confidence. `bounds` has a row for each patch, or none for a survey."""

    method: str
    bounds: PeakBounds
    labels: np.ndarray


def jackknife_covariance(counts: np.ndarray, areas: Floats) -> Floats | None:
    """Of the sum of (patches, thresholds) counts, deleting one patch of unequal area at a time."""
    if len(counts) < 2:
        return None
    total, shares = counts.sum(axis=0), (areas / areas.sum())[:, None]
    residuals = (counts / shares - total) * np.sqrt(shares / (1 - shares))
    return residuals.T @ residuals / len(counts)


def _labels(bounds: PeakBounds, *, proven: bool) -> np.ndarray:
    """What the `hpd` interval says. It is `proven` where mocks have shown that it holds."""
    no_lower, no_upper = bounds.lower == 0, bounds.upper_clipped
    return np.select(
        [no_lower & no_upper, np.full(no_lower.shape, not proven), no_upper, no_lower],
        ["vacuous", "uncalibrated", "lower limit", "upper limit"],
        "conservative",
    )


def _hpd_bands(results: list[Result], *, summed: bool) -> Iterator[Band]:
    setup = results[0].setup
    stacked: Columns = {
        n: np.array([r.bounds[n] for r in results]) for n in (*BOUND_FIELDS, "count")
    }
    if summed:
        stacked = {n: v.any(0) if v.dtype == bool else v.sum(0) for n, v in stacked.items()}

    def at(confidence: float) -> PeakBounds:
        row = setup.bound_confidences.index(confidence)
        limits = {name: stacked[name][..., row, :] for name in BOUND_FIELDS}
        return PeakBounds(np.empty(0), confidence, count=stacked["count"], **limits)

    # In noisier maps the greedy search has too few peaks to raise, and often falls short.
    clean = setup.case.snr_db is not None and setup.case.snr_db >= 0
    proven, widest = clean and setup.config.posterior.level == "conservative", at(RESCALED_FROM)
    for confidence in setup.config.peaks.confidence:
        yield Band("hpd", at(confidence), _labels(at(confidence), proven=proven))
        if confidence < RESCALED_FROM:
            yield Band("hpd-rescaled", widest.rescaled(confidence), _labels(widest, proven=False))


def _posterior_bands(results: list[Result], *, summed: bool) -> Iterator[Band]:
    samples = np.array([np.concatenate([c["counts"] for c in r.chains]) for r in results])
    samples = samples.sum(axis=0) if summed else samples  # patches are independent
    median = np.quantile(samples, 0.5, axis=-2, method="lower")
    never = np.zeros(median.shape, bool)
    for confidence in results[0].setup.config.peaks.confidence:
        lower = np.quantile(samples, (1 - confidence) / 2, axis=-2, method="lower")
        upper = np.quantile(samples, (1 + confidence) / 2, axis=-2, method="higher")
        bounds = PeakBounds(np.empty(0), confidence, lower, median, upper, never, never)
        yield Band("posterior", bounds, np.full(median.shape, "uncalibrated"))


def _bands(results: list[Result], *, summed: bool) -> list[Band]:
    sampled = _posterior_bands(results, summed=summed) if results[0].chains else ()
    return [*_hpd_bands(results, summed=summed), *sampled]


def _true_counts(results: list[Result], method: str) -> np.ndarray | None:
    counts = [
        (r.chains[0] if method == "posterior" else r.bounds).get("true_count") for r in results
    ]
    return None if any(count is None for count in counts) else np.array(counts)


def _flattened(shape: tuple[int, ...], columns: Columns) -> Columns:
    known = {name: values for name, values in columns.items() if values is not None}
    return {name: np.broadcast_to(values, shape).ravel() for name, values in known.items()}


def _band_columns(results: list[Result], band: Band) -> Columns:
    setup = results[0].setup
    smoothing = setup.smoothing * (setup.patch.grid.pixel_arcmin or 1.0)
    return {name: getattr(band.bounds, name) for name in (*BOUND_FIELDS, "count", "confidence")} | {
        "case": setup.case.name,
        "threshold": setup.config.peaks.thresholds,
        "method": band.method,
        "label": band.labels,
        "smoothing_arcmin": round(smoothing, 12) if band.method == "posterior" else 0.0,
    }


def _counted_areas(results: list[Result]) -> Floats:
    return np.array([result.grid["counted_area"] for result in results])


def _survey_columns(results: list[Result], counts: np.ndarray, partial: bool) -> Columns:
    areas = _counted_areas(results)
    covariance = jackknife_covariance(counts, areas)
    return {
        "patches": len(results),
        "area_deg2": sum(result.grid["area"] for result in results),
        "counted_deg2": areas.sum(),
        "jackknife_error": None if covariance is None else np.sqrt(np.diag(covariance)),
        "partial": partial,
    }


def _covariance_columns(
    results: list[Result], statistic: str, thresholds: tuple[float, ...], counts: np.ndarray
) -> Iterator[tuple[str, Columns]]:
    covariance = jackknife_covariance(counts, _counted_areas(results))
    if covariance is not None:
        columns = {"case": results[0].setup.case.name, "statistic": statistic}
        pairs = {"threshold": np.array(thresholds)[:, None], "other_threshold": thresholds}
        yield (
            "count_covariance",
            _flattened(covariance.shape, {**columns, **pairs, "covariance": covariance}),
        )


def count_columns(results: list[Result], partial: bool) -> Iterator[tuple[str, Columns]]:
    """Pieces of tables, by name, for the finished patches of one case."""
    setup, patches = results[0].setup, np.array([[r.setup.patch.index] for r in results])
    peaks, kappa = setup.config.peaks, np.array([result.thresholds for result in results])
    by_patch, counted = _bands(results, summed=False), {}
    for band, total in zip(by_patch, _bands(results, summed=True), strict=True):
        truth = _true_counts(results, band.method)
        own = {"patch": patches, "kappa_threshold": kappa, "true_count": truth}
        yield "peak_counts", _flattened(kappa.shape, _band_columns(results, band) | own)
        if band.method == "hpd-rescaled":  # summed after each patch's clipping at zero
            limits = {name: getattr(band.bounds, name).sum(axis=0) for name in ("lower", "upper")}
            total = replace(total, bounds=replace(total.bounds, **limits))
        columns = _band_columns(results, total) | _survey_columns(
            results, band.bounds.count, partial
        )
        columns["true_count"] = None if truth is None else truth.sum(axis=0)
        yield "survey_peak_counts", _flattened(kappa.shape[1:], columns)
        counted[band.method.removesuffix("-rescaled")] = band.bounds.count
    for statistic, counts in counted.items():
        yield from _covariance_columns(results, statistic, peaks.thresholds, counts)

    snr = {name: np.array([result.detection[name] for result in results]) for name in SNR_COUNTS}
    keys: Columns = {"case": setup.case.name, "snr": peaks.snr_thresholds}
    yield "snr_counts", _flattened(snr["count"].shape, keys | snr | {"patch": patches})
    totals = {name: counts.sum(axis=0) for name, counts in snr.items()}
    survey = _survey_columns(results, snr["count"], partial)
    yield "survey_snr_counts", _flattened(totals["count"].shape, keys | totals | survey)
    yield from _covariance_columns(results, "snr", peaks.snr_thresholds, snr["count"])
