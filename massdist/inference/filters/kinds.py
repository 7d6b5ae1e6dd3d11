"""The filters that peak analyses use, as settings name them."""

import math
import re
from dataclasses import dataclass

# For each kind, in units of its scale: how far it reaches, and the pixel that resolves it.
_EXTENTS = {
    "gaussian": (10, 0.2),
    "schirmer": (1.1, 0.025),
    "schneider": (1, 0.05),
    "crittenden": (5, 0.2),
}
MOST_BANDS = 8
COARSEST = 8  # times the pixel that resolves a filter: past it, the filter is all in one pixel


@dataclass(frozen=True)
class Filter:
    """`scale` is in arcminutes; for a starlet, it is the number of bands."""

    text: str
    kind: str
    scale: float

    @classmethod
    def named(cls, text: str) -> "Filter":
        found = re.fullmatch(r"([a-z]+):(\d+(?:\.\d+)?)", text)
        if not found or found[1] not in (*_EXTENTS, "starlet") or not float(found[2]):
            raise ValueError(
                f'write "schirmer:10", with arcminutes, for {", ".join(_EXTENTS)}; or "starlet:4"'
            )
        if found[1] == "starlet" and float(found[2]) not in range(1, MOST_BANDS + 1):
            raise ValueError(f"a starlet has 1 to {MOST_BANDS} bands")
        return cls(text, found[1], float(found[2]))

    @property
    def bands(self) -> list[str]:
        if self.kind != "starlet":
            return [self.text]
        return [f"{self.text}:{band + 1}" for band in range(round(self.scale))]

    @property
    def pixel_arcmin(self) -> float:
        return _EXTENTS[self.kind][1] * self.scale if self.kind in _EXTENTS else math.inf

    def reach_arcmin(self, pixel_arcmin: float) -> float:
        if self.kind == "starlet":
            return 2 ** (self.scale + 1) * pixel_arcmin
        return _EXTENTS[self.kind][0] * self.scale
