"""How often a whole run's field posterior ends `unmixed`, on noise and beside one cluster."""

import tempfile

import numpy as np

from benchmarks import mocks
from benchmarks.field_cost import cluster
from benchmarks.parallel import in_parallel
from tests.runs import run

STRENGTHS, SEEDS = (0.0, 0.05, 0.09, 0.14, 0.22), 16


def outcome(strength: float, seed: int) -> tuple[float, int, bool]:
    """The highest peak's S/N, the legs that the chains ran, and whether any count is `unmixed`."""
    with tempfile.TemporaryDirectory() as folder:
        found = run(cluster(strength, seed), folder, {"field.enabled": True})
        unmixed = (found.table("field_counts").label == "unmixed").any()
        return found.table("peaks").snr.max(), found.record["computed"]["field"] // 2, unmixed


def row(strength: float) -> list[object]:
    jobs = [(strength, seed) for seed in range(SEEDS)]
    snr, legs, unmixed = np.transpose(in_parallel(outcome, jobs))
    return [f"{np.nanmean(snr):.0f}", f"{legs.mean():.1f}", f"{unmixed.sum():.0f} of {SEEDS}"]


if __name__ == "__main__":
    mocks.print_table(["Highest S/N", "Legs", "Unmixed"], map(row, STRENGTHS))
