"""Simulations put through a finished run's own galaxies."""

from typing import Any

from prefect import flow

import massdist as md
from flows._turns import in_turn


@flow(name="massdist-mocks")
def mocks(
    run: str,
    maps: list[str] | None = None,
    count: int = 100,
    name: str = "fiducial",
    pixel_arcmin: float | None = None,
    settings: dict[str, Any] | None = None,
    parameters: dict[str, float] | None = None,
    stack: str | None = None,
) -> str:
    """Add a set of mocks to the run in folder `run`, and return that folder."""
    return in_turn(
        lambda: md.mocks(
            run,
            maps,
            count,
            name=name,
            parameters=parameters,
            pixel_arcmin=pixel_arcmin,
            stack=stack,
            settings=settings,
        )
    ).path
