"""The field posterior: true peak counts at survey noise, and mean and deviation maps."""

from collections.abc import Iterator, Sequence

from massdist.analyses.base import Analysis, Choice
from massdist.analyses.calibration.coverage import count_coverage
from massdist.analyses.field.cost import chain_bytes, chain_seconds, in_words, most_tasks
from massdist.analyses.field.job import Fields, sample_patch
from massdist.analyses.field.schema import FIELD_COUNTS
from massdist.analyses.field.tables import SampledPatch, field_tables, misfitted_bins
from massdist.analyses.maps.analysis import MAPS
from massdist.analyses.results import Results, Scope
from massdist.analyses.setup import Setup
from massdist.inference.posterior.field_sampler import CHAINS, LEGS, spacing_of
from massdist.survey.layout import rounded
from massdist.survey.tomography import LEAST_BINNED

AUTOMATIC_SECONDS = 900
THRESHOLD_STEPS = (1, 2, 3, 4, 6)


def _enabled(setup: Setup) -> bool:
    enabled = setup.config.field.enabled
    if setup.case.is_union and not setup.tomography:
        return False
    return setup.case.snr_db is None if enabled == "auto" else enabled


def _how_bins_are_taken(setups: Sequence[Setup]) -> str:
    tomography, bins = setups[0].tomography, {s.case for s in setups if s.case.is_bin}
    if not tomography:
        if len(bins) < 2 or not setups[0].config.field.joint:
            return ""
        return (
            " It samples each bin alone. Give each its n(z), with redshift.distribution, and they "
            "are sampled together, which makes better maps."
        )
    words = f" It samples the bins together, over {tomography.planes.count} lens planes"
    if tomography.sums_to_observed:
        return f"{words}."
    return f"{words}; and `observed` alone, as over {1 - LEAST_BINNED:.0%} of it is in no bin."


def _choose(setups: Sequence[Setup]) -> Choice:
    """By pixels and not by the clock, so that every machine decides alike."""
    settings = setups[0].config.field
    seconds = sum(chain_seconds(setup, setup.filled) for setup in filter(FIELD.is_on, setups))
    if not seconds:
        return {}, []
    cost = in_words(seconds)
    if settings.enabled == "auto" and seconds > AUTOMATIC_SECONDS:
        return {"enabled": False}, [
            f"The field posterior, which gives true peak counts, would take {cost}, so it is off. "
            "Turn it on with --set field.enabled=true"
        ]
    step = rounded(0.01 * setups[0].smoothing_arcmin ** -0.35)  # about the rms of κ at that scale
    chosen = tuple(round(step * multiple, 12) for multiple in THRESHOLD_STEPS)
    note = f"The field posterior takes {cost}.{_how_bins_are_taken(setups)}"
    return {"thresholds": settings.thresholds or chosen}, [note]


def _patches(results: Results) -> list[SampledPatch]:
    patches: dict[int, SampledPatch] = {}
    for each in results.patches:
        index, fields = each.setup.patch.index, each[FIELD]
        if each.setup.case in fields.by_case:
            patches.setdefault(index, SampledPatch(index, {}, fields)).cases[each.setup.case] = each
    return list(patches.values())


def _warnings(results: Results) -> Iterator[str]:
    patches = _patches(results)
    mixed = [patch.pooled(case).mixed for patch in patches for case in patch.cases]
    if stuck := mixed.count(False):
        yield (
            f"The field posterior of {stuck:,} of {len(mixed):,} maps has not mixed, even at "
            f"{spacing_of(LEGS - 1)} times the length: see `r_hat` in field_parameters and "
            "field_counts. Do not quote rows labelled `unmixed`. Raise field.samples."
        )
    if misfitted := misfitted_bins(patches):
        yield (
            f"The signal in {', '.join(case.name for case in misfitted)} is not what the bins' "
            "redshifts allow: see `unexplained` in field_bins. The field posterior relies on them, "
            "so its counts are labelled `uncalibrated`. Check each bin's n(z), their order and "
            "redshift.m; or sample the bins alone, with --set field.joint=false"
        )


FIELD: Analysis[Fields] = Analysis(
    name="field",
    bar="field",
    section="field",
    scope=Scope.PATCH,
    job=sample_patch,
    needs=(MAPS,),
    choose=_choose,
    enabled=_enabled,
    for_unions=True,
    tasks=most_tasks,
    memory=lambda setup, masked: chain_bytes(setup),
    seconds=chain_seconds,
    at_once=CHAINS,
    tables=lambda results: field_tables(_patches(results), results),
    warnings=_warnings,
    coverage=count_coverage(FIELD_COUNTS, "field"),
)
