"""Which of a patch's cases share a set of chains."""

from collections.abc import Sequence
from dataclasses import dataclass

from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.maps.restoring import FitKeys, GridKey
from massdist.analyses.results import CaseResult
from massdist.physics.lens_planes import ONE_PLANE, LensPlanes
from massdist.survey.tomography import LEAST_BINNED, Tomography

DIGITS = 6  # of weights, so that the order in which they were summed does not change a key


@dataclass(frozen=True)
class BinSum:
    """One case: its data, and its κ as a weighted sum of its group's bins."""

    data: FitKeys | GridKey
    weights: tuple[float, ...]


@dataclass(frozen=True)
class Group:
    """Its first `targets` are the bins that are sampled. A case sampled alone is the only one.

    `shares` are the bins' parts of their galaxies' whole weight.
    """

    shares: tuple[float, ...]
    planes: LensPlanes
    targets: tuple[BinSum, ...]

    @property
    def bins(self) -> tuple[BinSum, ...]:
        return self.targets[: len(self.shares)]

    @property
    def is_joint(self) -> bool:
        """Whether it is of a run's redshift bins, though a patch may hold only one of them."""
        return self.planes != ONE_PLANE


def groups_of(cases: Sequence[CaseResult]) -> list[tuple[Group, list[CaseResult]]]:
    """Each group, with a case for each of its targets. Its bins come first."""
    tomography, groups, taken = cases[0].setup.tomography, [], []
    if tomography and any(each.setup.case.is_bin for each in cases):
        groups.append(_together(cases, tomography))
        taken = [each.setup.case for each in groups[0][1]]
    for each in cases:
        if each.setup.case not in taken and not each.setup.case.is_union:
            keys = each[MAPS].fit_keys
            groups.append((Group((1.0,), ONE_PLANE, (BinSum(keys, (1.0,)),)), [each]))
    return groups


def _together(
    cases: Sequence[CaseResult], tomography: Tomography
) -> tuple[Group, list[CaseResult]]:
    bins = {each.setup.case.bins[0]: each for each in cases if each.setup.case.is_bin}
    weight = {n: tomography.row_weights[n] * each.grid.rows for n, each in bins.items()}
    binned_rows = sum(each.grid.rows for each in bins.values())

    def shares(numbers: Sequence[int]) -> tuple[float, ...]:
        total = sum(weight.get(number, 0) for number in numbers)
        return tuple(round(own / total, DIGITS) * (n in numbers) for n, own in weight.items())

    def is_sum(each: CaseResult) -> bool:
        """A bin may be too sparse in a patch to be gridded, and a union then does without it."""
        if each.setup.case.bins:
            return each.setup.case.is_union and any(n in bins for n in each.setup.case.bins)
        return tomography.sums_to_observed and binned_rows >= LEAST_BINNED * each.grid.rows

    members = [*bins.values(), *filter(is_sum, cases)]
    group = Group(
        shares=shares(list(bins)),
        planes=tomography.planes.of_bins(list(bins)),
        targets=tuple(
            BinSum(_data_of(each), shares(each.setup.case.bins or list(bins))) for each in members
        ),
    )
    return group, members


def _data_of(case: CaseResult) -> FitKeys | GridKey:
    if MAPS in case:
        return case[MAPS].fit_keys
    return GridKey(case.setup.gridding.key, case.setup.padding)
