"""The catalogue, the counts against S/N and the verdict, once the seams are settled."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from massdist.analyses.base import Piece, Row
from massdist.analyses.counting import covariance_pieces, survey_columns
from massdist.analyses.detections.schema import PEAKS, SNR_COUNTS, SURVEY_SNR_COUNTS
from massdist.analyses.detections.seams import settle
from massdist.analyses.detections.tasks import Detections, Peaks
from massdist.analyses.matches.analysis import KNOWN_OBJECTS
from massdist.analyses.matches.pairing import match_columns, match_counts
from massdist.analyses.matches.schema import MATCHES
from massdist.analyses.results import Results
from massdist.analyses.setup import Setup
from massdist.inference.arrays import Flags
from massdist.inference.filters.significance import NoisePeaks, detection_sigma, mean_square
from massdist.sky.grids import PlaneGrid
from massdist.store.schema import PATCHES

NOISE_LEVELS = np.arange(0, 6, 0.25)  # at which the nulls are counted, besides the thresholds


@dataclass(frozen=True)
class Settled:
    kept: list[Flags]  # of each patch's peaks
    counts: np.ndarray  # by patch, map and level


def levels_of(setup: Setup) -> tuple[float, ...]:
    peaks = setup.config.peaks
    least = min(peaks.snr_floor, peaks.snr_thresholds[0], 2.0)
    ladder = NOISE_LEVELS[least - 0.25 < NOISE_LEVELS]
    return tuple(sorted({*peaks.snr_thresholds, *ladder.tolist()}))


def settled(results: Results, found: list[Detections]) -> Settled:
    patches, levels = [each.setup.patch for each in results.patches], levels_of(results.setup)
    chosen = settle(patches, [each.sightings for each in found], found[0].length)
    counts, kept = np.array([each.inner_counts for each in found]), []
    for own_counts, each, keep in zip(counts, found, chosen, strict=True):
        seen, border = each.sightings, each.peaks.border.astype(bool)
        np.add.at(own_counts, seen.map[keep].astype(int), seen.snr[keep][:, None] > levels)
        kept.append(~border)
        kept[-1][border] = keep[: border.sum()]  # the E mode's sightings come first
    return Settled(kept, counts)


def peak_names(peaks: Peaks, acronym: str) -> np.ndarray:
    """From the position, cut short and not rounded, as the IAU asks; without a sky, the pixel's."""
    if not np.isfinite(peaks.ra).all():
        return np.array([f"{acronym} R{row:.0f}C{col:.0f}" for row, col in peaks.points], object)

    def sexagesimal(tenths: np.ndarray) -> list[int]:
        whole = tenths.astype(int)
        return (whole // 36000 * 100000 + whole // 600 % 60 * 1000 + whole % 600).tolist()

    parts = sexagesimal(peaks.ra * 2400), peaks.dec < 0, sexagesimal(np.abs(peaks.dec) * 36000)
    return np.array(
        [
            f"{acronym} J{ra / 10:08.1f}{'+-'[int(south)]}{dec // 10:06d}"
            for ra, south, dec in zip(*parts, strict=True)
        ],
        object,
    )


def catalogue(results: Results, found: list[Detections], kept: list[Flags]) -> Row:
    """The columns of one case's peaks, but for those that need the nulls."""

    def joined(columns: list[np.ndarray]) -> np.ndarray:
        parts = [own[keep] for own, keep in zip(columns, kept, strict=True) if keep.size]
        return np.concatenate(parts or columns)

    peaks = Peaks(
        **{n: joined([vars(each.peaks)[n] for each in found]) for n in vars(found[0].peaks)}
    )
    sizes, setups = [keep.sum() for keep in kept], [each.setup for each in results.patches]
    pixels = np.repeat([setup.patch.grid.pixel_arcmin or 1.0 for setup in setups], sizes)
    grid = results.setup.patch.grid
    flat = {f"snr_z{number}": snr for number, snr in enumerate(peaks.bin_snr.T, 1)}
    if isinstance(grid, PlaneGrid):
        flat["x"], flat["y"] = grid.plane.from_sky(grid.vectors(peaks.row, peaks.col))
    return (
        {name: values for name, values in vars(peaks).items() if name != "bin_snr"}
        | flat
        | {
            "patch": np.repeat(results.indices, sizes),
            "name": peak_names(peaks, results.setup.config.peaks.acronym),
            "blended": peaks.blended.astype(bool),
            "position_error_arcmin": peaks.position_error * pixels,
        }
    )


def _noise_peaks(results: Results, found: list[Detections], seams: Settled) -> NoisePeaks:
    levels, nulls = np.array(levels_of(results.setup)), seams.counts[:, 2:]
    return NoisePeaks(levels, nulls.mean(axis=1).sum(axis=0), nulls.shape[1], found[0].length)


def summary_columns(results: Results, found: list[Detections], seams: Settled) -> Row:
    """Those of the `summary` table that describe the signal."""
    sums = [each.sums for each in found]
    return survey_columns(results, seams.counts[:, 0, :1]) | {
        "detection_sigma": detection_sigma(sums, _noise_peaks(results, found, seams)),
        "e_variance": mean_square(sums),
        "detections": sum(kept.sum() for kept in seams.kept),
    }


def detection_tables(results: Results, found: list[Detections], seams: Settled) -> Iterator[Piece]:
    setup, levels = results.setup, np.array(levels_of(results.setup))
    thresholds, nulls = setup.config.peaks.snr_thresholds, seams.counts[:, 2:].mean(axis=1)
    noise = _noise_peaks(results, found, seams)
    peaks = catalogue(results, found, seams.kept)
    if KNOWN_OBJECTS in results.patches[0]:
        peaks |= match_columns(results, peaks)
        yield MATCHES, match_counts(results, peaks)
    yield PEAKS, peaks | {"noise_peaks": np.exp(noise.log_above(peaks["clear_snr"]))}
    yield PATCHES, {"patch": results.indices, "detections": [k.sum() for k in seams.kept]}

    at, areas = np.searchsorted(levels, thresholds), [each.sums.pixels for each in found]
    tail = np.outer(areas, np.exp(noise.log_above(thresholds))) / sum(areas)
    counts = {"count": seams.counts[:, 0, at], "b_count": seams.counts[:, 1, at]}
    counts["noise_count"] = np.where(at <= noise.anchor, nulls[:, at], tail)
    yield SNR_COUNTS, {"snr": thresholds, "patch": results.indices[:, None], **counts}
    parts = (
        counts["count"]
        if found[0].block_counts is None or len(found) > 1
        else found[0].block_counts[:, at]
    )
    totals = {name: values.sum(axis=0) for name, values in counts.items()}
    yield SURVEY_SNR_COUNTS, {"snr": thresholds, **totals, **survey_columns(results, parts)}
    yield from covariance_pieces(results, "snr", thresholds, parts)
