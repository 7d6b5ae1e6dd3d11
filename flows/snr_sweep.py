"""The paper's experiment: one convergence map's peak counts, at several noise levels."""

from typing import Any

from prefect import flow

import massdist as md
from flows._turns import in_turn


@flow(name="massdist-snr-sweep")
def snr_sweep(
    config: str,
    out: str | None = None,
    snr_db: tuple[float, ...] = (20, 25, 30),
    settings: dict[str, Any] | None = None,
) -> dict[str, float]:
    """Return each case's mean half-width of the 99% bounds, as a share of the count."""
    sweep = {"mock.snr_db": list(snr_db), "peaks.confidence": [0.68, 0.99], "locations.features": 0}
    run = in_turn(lambda: md.run(config, out, settings=(settings or {}) | sweep))
    counts = run.table("survey_peak_counts", method="hpd", confidence=0.99).query("count > 0")
    spread = (counts["upper"] - counts["lower"]) / 2 / counts["count"]
    return spread.groupby(counts["case"]).mean().to_dict()
