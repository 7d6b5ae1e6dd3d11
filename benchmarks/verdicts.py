"""False alarms, and the peaks that noise gives: whole runs on catalogues of pure noise."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import mocks
from benchmarks.parallel import in_parallel
from tests.runs import ragged_noise, run, write

CATALOGUES = 300
SETTINGS = {"peaks.bounds": False, "locations.features": 0, "peaks.snr_thresholds": [2, 3, 3.5, 4]}


def trial(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, float]:
    """Every third is cut into patches."""
    settings = (
        SETTINGS
        | {"peaks.smoothing_arcmin": 1.5}
        | ({"patches.nside": 64} if seed % 3 == 0 else {})
    )
    with tempfile.TemporaryDirectory() as folder:
        found = run(
            write(Path(folder, "g.parquet"), ragged_noise(seed)), Path(folder, "out"), settings
        )
        rarest = found.table("peaks").noise_peaks.min()
        return found.table("summary"), found.table("survey_snr_counts"), rarest


if __name__ == "__main__":
    found = in_parallel(trial, [(seed,) for seed in range(CATALOGUES)])
    summaries, counts, rarest = zip(*found, strict=True)
    summary = pd.concat(summaries)
    print(summary.verdict.value_counts().to_string(), end="\n\n")
    print(
        summary[["detection_sigma", "b_mode_p", "e_variance"]].agg(["mean", "std"]).round(3),
        end="\n\n",
    )
    totals = pd.concat(counts).groupby("snr")[["count", "b_count", "noise_count"]].sum()
    mocks.print_table(["S/N above", "E mode", "B mode", "Expected"], totals.round().itertuples())
    for level in (0.05, 0.2):
        print(
            f"{np.mean(np.array(rarest) < level):.1%} have a peak with noise_peaks < {level}; "
            f"chance gives {1 - np.exp(-level):.1%}"
        )
