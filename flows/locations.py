"""Error regions for a list of features, such as known clusters."""

from typing import Any

from prefect import flow

import massdist as md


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
    return md.run(config, out, settings=(settings or {}) | {"locations.features": features}).path
