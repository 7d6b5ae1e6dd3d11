"""What the rows that were read show to be wrong. Each finding gives its rows and its setting."""

from collections.abc import Iterator, Mapping

import numpy as np

from massdist.errors import Advice
from massdist.inputs.catalogues.flags import flag_warnings

ZERO_SHAPE = "shape of exactly 0"
HEAVY = 100  # times the usual weight
MANY = 0.01  # of the rows


def suspect_rows(weight: np.ndarray) -> dict[str, float]:
    """Totals that add over chunks: the rows of outlandish weight, and the limits that they pass."""
    if not weight.size:
        return {}
    # A high percentile, as a catalogue's weights may be mostly near zero.
    limit = HEAVY * float(np.quantile(weight[:: weight.size // 2000 + 1], 0.9))
    heavy = float(np.count_nonzero(weight > limit))
    return {"heavy": heavy, "heavy limits": heavy * limit} if heavy else {}


def row_warnings(
    totals: Mapping[str, float], dropped: Mapping[str, int], weight: str | None
) -> Iterator[str]:
    """`weight` is the name of that column."""
    rows = totals["rows"]
    if (zeros := dropped.get(ZERO_SHAPE, 0)) > MANY * rows:
        yield (
            f"{zeros:,} galaxies have a shape of exactly 0, which marks a failed measurement, and "
            "were left out. If a flag marks them, cut on it with input.select."
        )
    if heavy := round(totals.get("heavy", 0)):
        limit = float(f"{totals['heavy limits'] / heavy:.2g}")
        yield Advice(
            f"{heavy:,} of the weights {'is' if heavy == 1 else 'are'} over {limit:g}, far above "
            f'the rest, and will swamp the map. Leave them out with --set "input.select.{weight}='
            f'[0, {limit:g}]"',
            {f"input.select.{weight}": [0, limit]},
        )
    yield from flag_warnings(totals)
