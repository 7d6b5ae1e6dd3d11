"""The parameters of a finished run's data, from a design of mocks."""

from typing import Any

from prefect import flow

import massdist as md
from flows._turns import in_turn


@flow(name="massdist-constrain")
def constrain(
    run: str,
    vary: dict[str, tuple[float, float]] | None = None,
    design: str | None = None,
    sets: int | None = None,
    count: int = 100,
    priors: dict[str, str | float] | None = None,
    settings: dict[str, Any] | None = None,
) -> str:
    """Make the sets of `vary` or `design`, if either is given; constrain; and return the folder."""
    if vary or design:
        in_turn(
            lambda: md.mocks(
                run, count=count, vary=vary, design=design, sets=sets, settings=settings
            )
        )
    return in_turn(lambda: md.constrain(run, priors=priors)).path
