"""The sources' redshifts: from n(z) files, from one number, or from the catalogue's own column."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from massdist.errors import InputError
from massdist.inputs.catalogues.bins import by_bin
from massdist.inputs.catalogues.source_redshifts import (
    FRACTIONAL,
    WITH_REDSHIFT,
    distribution_of,
    distribution_outside,
    weight_with_redshift,
)
from massdist.inputs.redshifts import GivenRedshifts
from massdist.physics.redshifts import RedshiftDistribution, mixture
from massdist.settings.sections import Config

Totals = Mapping[str, float]
LEAST_BEHIND = 0.005  # of the sources: any fewer are the tail of an estimate, and not galaxies


@dataclass(frozen=True)
class SourceRedshifts:
    """`given_for` says what has a redshift of its own: each galaxy, each bin, or only all."""

    whole: RedshiftDistribution
    bins: tuple[RedshiftDistribution | None, ...]
    given_for: Literal["galaxy", "bin", "all"]
    unbinned: RedshiftDistribution | None = field(default=None, compare=False)
    unknown: float = field(default=0.0, compare=False)  # the share that has no n(z) of its own
    row_weights: tuple[float, ...] = field(default=(), compare=False)  # each bin's mean weight
    binned: float = field(default=1.0, compare=False)  # the share of the rows that is in a bin

    @property
    def samples(self) -> list[RedshiftDistribution]:
        """Each bin's, and then that of any galaxies in no bin."""
        if not self.bins:
            return [self.whole]
        return [own or self.whole for own in self.bins] + [*filter(None, [self.unbinned])]

    @property
    def summary(self) -> list[list[float]]:
        """Each sample's first two moments, rounded, by which a change of n(z) is noticed."""
        return [[round(float(own.shares @ own.z**n), 5) for n in (1, 2)] for own in self.samples]

    def lie_behind(self, z: float) -> bool:
        """Whether a lens at that redshift has any of them to lens."""
        return bool(self.whole.shares[self.whole.z > z].sum() >= LEAST_BEHIND)


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _from_given(given: GivenRedshifts, bins: list[Totals]) -> SourceRedshifts:
    distributions = given.distributions
    if len(distributions) == 1 and not (bins and given.urls):
        return SourceRedshifts(distributions[0], distributions * len(bins), "all")
    if len(distributions) != len(bins):
        has = _counted(len(bins), "redshift bin") if bins else "no redshift bins"
        raise InputError(
            f"redshift.distribution gives {len(distributions)} n(z), but the run has {has}. Give "
            "one for each bin, in order; or make the bins match with redshift.column and "
            "redshift.edges"
        )
    whole = mixture(distributions, [own["weight"] for own in bins])
    return SourceRedshifts(whole, distributions, "bin")


def _from_column(totals: Totals, bins: list[Totals]) -> SourceRedshifts | None:
    """None if there is no column, or it holds bin numbers."""
    whole = distribution_of(totals)
    if whole is None or (not totals[FRACTIONAL] and len(bins) > 1):
        return None
    return SourceRedshifts(
        whole,
        tuple(map(distribution_of, bins)),
        "galaxy",
        unbinned=distribution_outside(totals, bins) if bins else None,
        unknown=1 - weight_with_redshift(totals) / totals["weight"],
    )


def source_redshifts(
    given: GivenRedshifts | None, totals: Totals, config: Config
) -> SourceRedshifts | None:
    """`totals` are those of a catalogue's rows. The result is None if nothing says."""
    bins: list[Totals] = list(by_bin(totals).values())
    sources = _from_given(given, bins) if given else _from_column(totals, bins)
    if sources and sources.given_for == "bin":
        unknown = 1 - sum(own["weight"] for own in bins) / totals["weight"]
        sources = replace(
            sources, unknown=unknown, unbinned=sources.whole if unknown > 1e-6 else None
        )
    if sources and bins:
        sources = replace(
            sources,
            row_weights=tuple(own["weight"] / own["rows"] for own in bins),
            binned=sum(own["rows"] for own in bins) / totals["rows"],
        )
    if sources and (z := config.clusters.redshift) and not sources.lie_behind(z):
        raise InputError(
            f"clusters.redshift is {z:g}, which is behind the sources: their mean redshift is "
            f"{sources.whole.mean:.2f}. A lens must lie in front of them. Check clusters.redshift "
            f"and redshift.{'distribution' if given else 'column'}"
        )
    return sources


def source_note(sources: SourceRedshifts, totals: Totals, config: Config) -> str:
    """What was taken, for the user to check."""
    note = f"Sources: a mean redshift of {sources.whole.mean:.2f}"
    if sources.given_for == "bin":
        means = ", ".join(f"{each.mean:.2f}" for each in sources.bins if each)
        return f"{note}; by bin, {means}. Masses use no galaxy that is in no bin."
    if sources.given_for == "all":
        return f"{note}."
    note += f', from "{config.redshift.column}", whose values are taken as exact.'
    if lacking := round(totals["rows"] - totals[WITH_REDSHIFT]):
        note += f" Masses leave out the {lacking:,} galaxies that have none."
    return note
