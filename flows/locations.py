"""Error regions for a list of features, such as known clusters."""

from typing import Any

from prefect import flow

import massdist as md
from flows._turns import in_turn


@flow(name="massdist-locations")
def locations(
    config: str,
    features: list[tuple[float, float]],
    out: str | None = None,
    settings: dict[str, Any] | None = None,
) -> str:
    """Locate each [RA, Dec], and return the folder whose `locations` table holds them.

    Given a survey's folder, this reuses its maps, and replaces its table of locations.
    """
    located = (settings or {}) | {"locations.features": features}
    return in_turn(lambda: md.run(config, out, settings=located)).path
