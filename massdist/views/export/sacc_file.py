"""One SACC file, whose covariance, if it has one, a likelihood code can factorise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from massdist import __version__
from massdist.inference.arrays import Floats
from massdist.likelihood.covariance import independent_entries

ROUNDING = 1e-9  # of a value: any less scatter is not real


@dataclass(frozen=True)
class SaccPoint:
    """`name` is for listing it, should it be left out."""

    name: str
    data_type: str
    tracers: tuple[str, ...]
    value: float
    tags: dict[str, Any]


@dataclass(frozen=True, eq=False)
class SaccFile:
    """`empty` and `dependent` name the points that were left out."""

    points: Sequence[SaccPoint]
    metadata: dict[str, Any] = field(default_factory=dict)
    covariance: Floats | None = None
    no_covariance: str = ""  # the reason
    empty: tuple[str, ...] = ()
    dependent: tuple[str, ...] = ()
    redshifts: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)  # z and n(z)

    def with_covariance(
        self, covariance: Floats, samples: int, noun: str, way_out: str
    ) -> "SaccFile":
        """With only the points that make it positive definite; or without it, if none can.

        It was measured on so many `samples`, which are mocks, patches or blocks.
        """
        values = np.array([point.value for point in self.points])
        varies = np.sqrt(np.diag(covariance)) > ROUNDING * np.abs(values)
        if not varies.any():
            return replace(self, no_covariance="no point has any scatter")
        kept = independent_entries(covariance * np.outer(varies, varies))
        # With every sample used up, the other points would seem to depend on these by force.
        if samples - 1 <= kept.sum() < varies.sum():
            reason = (
                f"{samples:,} {noun} are too few for one of full rank over {varies.sum():,} points"
            )
            return replace(self, no_covariance=f"{reason}. {way_out}")
        names = np.array([point.name for point in self.points], object)
        return replace(
            self,
            points=[point for point, keep in zip(self.points, kept, strict=True) if keep],
            covariance=covariance[np.ix_(kept, kept)],
            empty=(*self.empty, *names[~varies]),
            dependent=tuple(names[varies & ~kept]),
        )

    def write(self, path: Path) -> None:
        import sacc

        data = sacc.Sacc()
        for tracer in dict.fromkeys(name for point in self.points for name in point.tracers):
            if tracer in self.redshifts:
                data.add_tracer(
                    "NZ", tracer, *self.redshifts[tracer], quantity="galaxy_convergence"
                )
            else:
                data.add_tracer("Misc", tracer)
        for point in self.points:
            table = f"{point.data_type}{_APART}{len(point.tracers)}"
            data.add_data_point(table, point.tracers, point.value, **point.tags)
        data.metadata.update(creator=f"massdist {__version__}", **self.metadata)
        if self.covariance is None:
            data.metadata["covariance"] = f"none: {self.no_covariance}"
        else:
            data.add_covariance(self.covariance)
        for key, names in (("left_out_empty", self.empty), ("left_out_dependent", self.dependent)):
            data.metadata[key] = "; ".join(names) or "none"
        data.save_fits(str(path))
        _join_tables(path)


# sacc keeps one table for each data type, and pads a short list of tracers with "", after which
# its own searches miss the point. So each length gets a table, and they are then named alike.
_APART = "@"


def _join_tables(path: Path) -> None:
    with fits.open(path, mode="update") as hdus:
        for header in (hdu.header for hdu in hdus if hdu.header.get("SACCTYPE") == "data"):
            for card in ("SACCNAME", "EXTNAME"):
                if card in header:
                    header[card] = header[card].partition(_APART)[0]
