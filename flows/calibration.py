"""The measured coverage of a finished run's intervals."""

from typing import Any

from prefect import flow

import massdist as md
from flows._turns import in_turn


@flow(name="massdist-calibration")
def calibration(
    run: str,
    mocks: int = 70,
    maps: list[str] | None = None,
    settings: dict[str, Any] | None = None,
) -> str:
    """Write the `calibration` table of the run in folder `run`, and return that folder."""
    return in_turn(lambda: md.calibrate(run, mocks=mocks, maps=maps, settings=settings)).path
