"""One patch's field posteriors: for each group of its cases, chains that go on until they mix."""

from dataclasses import dataclass, field, replace

from massdist.analyses.field.chains import Chains, SampleField
from massdist.analyses.field.groups import Group, groups_of
from massdist.analyses.field.pooling import PoolBins, Pooled, PooledBins, PoolField
from massdist.analyses.results import CaseResult, PatchResult
from massdist.engine.tasks import Job, together
from massdist.inference.posterior.field_sampler import CHAINS, LEGS, draws_per_chain
from massdist.store.cases import Case

CHAINS_SHARE = 0.95  # of the progress bar


@dataclass(frozen=True)
class Field:
    """One case's, which is that `target` of the chains' group."""

    pooled: Pooled
    chains: Chains
    target: int


@dataclass(frozen=True)
class Joint:
    """What is known of the bins that were sampled together. `cases` go with the group's targets."""

    group: Group
    cases: list[Case]
    pooled: PooledBins

    @property
    def bins(self) -> list[Case]:
        return self.cases[: len(self.group.bins)]


@dataclass
class Fields:
    """A union is missing if none of its bins has enough galaxies in the patch."""

    by_case: dict[Case, Field] = field(default_factory=dict)
    joint: Joint | None = None


def _sampled(patch: PatchResult, group: Group, share: float) -> Job[list[tuple[PoolField, Pooled]]]:
    """For each of the patch's cases, which are the group's targets."""
    setup = patch.cases[0].setup
    settings = setup.config.field
    chains = Chains(group, ((),) * CHAINS)
    for leg in range(LEGS):
        tasks = [
            SampleField(
                group=group,
                pixel_arcmin=setup.patch.grid.pixel_arcmin or 1.0,
                smoothing=setup.smoothing,
                padding=setup.config.patches.padding,
                seed=setup.seed,
                chain=number,
                earlier=earlier,
                draws=draws_per_chain(settings.samples),
                keep=settings.keep_samples,
            )
            for number, earlier in enumerate(chains.keys)
        ]
        yield from patch.ask("field", *tasks, share=0 if leg else CHAINS_SHARE * share)
        chains = replace(chains, keys=tuple((*task.earlier, patch.key(task)) for task in tasks))
        pools = [
            PoolField(
                chains=chains,
                target=number,
                thresholds=settings.thresholds or (),
                smoothing=setup.smoothing,
                keep=settings.keep_samples,
            )
            for number in range(len(group.targets))
        ]
        pooled = yield from patch.ask("field", *pools, share=0)
        if all(each.mixed for each in pooled):
            break
    return list(zip(pools, pooled, strict=True))


def sample_patch(patch: PatchResult) -> Job[Fields]:
    fields = Fields()

    def take(group: Group, members: list[CaseResult]) -> Job[None]:
        own = PatchResult(members)
        answers = yield from _sampled(own, group, len(members) / len(patch.cases))
        for member, (pool, pooled) in zip(members, answers, strict=True):
            own.publish(member, "field", pool)
            fields.by_case[member.setup.case] = Field(pooled, pool.chains, pool.target)
        if group.is_joint:
            task = PoolBins(pool.chains, pool.smoothing)
            (of_bins,) = yield from own.ask("field", task, share=0)
            fields.joint = Joint(group, [each.setup.case for each in members], of_bins)
            for whole in (each for each in patch.cases if not each.setup.case.bins):
                own.publish(whole, "planes", task)

    yield from together([take(group, members) for group, members in groups_of(patch.cases)])
    return fields
