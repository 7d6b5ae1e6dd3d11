"""The third stage: every analysis of every patch, each as soon as those that it needs are done.

Analyses of one scope go together, in a round. Most runs have a round for the cases, and then one
for the survey. An analysis that needs one of another scope waits for a later round.
"""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from massdist.analyses import all_analyses
from massdist.analyses.base import Analysis
from massdist.analyses.results import CaseResult, PatchResult, Results, Scope
from massdist.analyses.setup import Setup
from massdist.engine.tasks import Job, together
from massdist.engine.workers import Failure
from massdist.stages.costs import unlike, wanted
from massdist.stages.outcomes import CaseOutcome, Outcomes
from massdist.stages.session import Session

OnEnd = Callable[[int, CaseOutcome], None]  # with the place of its setup


@dataclass(frozen=True)
class Round:
    """Its analyses are held by name, since it travels to the workers."""

    scope: Scope
    names: tuple[str, ...]

    @property
    def analyses(self) -> list[Analysis[Any]]:
        """In the order of their list."""
        return [analysis for analysis in all_analyses() if analysis.name in self.names]

    @property
    def bars(self) -> list[str]:
        """The progress bars that it fills."""
        return list(dict.fromkeys(analysis.bar for analysis in self.analyses))


def rounds_of(analyses: Iterable[Analysis[Any]]) -> list[Round]:
    """Each analysis is in the earliest round that it can be. The first is of the case scope."""
    waiting, rounds = list(analyses), list[Round]()
    for scope in itertools.cycle(Scope):
        names: list[str] = []
        while ready := [each for each in _unblocked(waiting) if each.scope is scope]:
            names += [each.name for each in ready]
            waiting = [each for each in waiting if each not in ready]
        if names or not rounds:
            rounds.append(Round(scope, tuple(names)))
        if not waiting:
            break
    return rounds


def _unblocked(waiting: list[Analysis[Any]]) -> list[Analysis[Any]]:
    return [each for each in waiting if not any(need in waiting for need in each.needs)]


def _can_take(case: CaseResult, analysis: Analysis[Any]) -> bool:
    """Whether it is on, and nothing that it needs has failed."""
    setup = case.setup
    if case.grid.empty or not analysis.is_on(setup):
        return False
    return all(need in case or not need.is_on(setup) for need in analysis.needs)


def _one_analysis(cases: list[CaseResult], analysis: Analysis[Any]) -> Job[None]:
    if taking := [case for case in cases if _can_take(case, analysis)]:
        subject = taking[0] if analysis.scope is Scope.CASE else PatchResult(taking)
        result = yield from analysis.job(subject)
        for case in taking:
            case.results[analysis.name] = result


def _take_round(given: list[CaseResult], this_round: Round) -> Job[list[CaseResult]]:
    """For one case, or for all of a patch's. It works on copies, so that it can be tried again."""
    cases = [replace(c, products=dict(c.products), results=dict(c.results)) for c in given]
    waiting = [a for a in this_round.analyses if any(a.is_on(case.setup) for case in cases)]
    while ready := _unblocked(waiting):
        yield from together([_one_analysis(cases, analysis) for analysis in ready])
        waiting = [each for each in waiting if each not in ready]
    return cases


def analyse_case(setup: Setup, first_round: Round) -> Job[CaseResult]:
    """Grid one case of a patch, and take it through the first round."""
    (facts,) = yield [setup.gridding]
    gridded = CaseResult(
        setup=setup,
        grid=setup.gridding.task.result(facts),
        seconds=facts["seconds"],
        products={"grid": setup.gridding.key},
    )
    return (yield from _take_round([gridded], first_round))[0]


def analyse_patches(
    session: Session,
    setups: Sequence[Setup],
    on_end: OnEnd = lambda number, outcome: None,
    *,
    scopes: Iterable[Scope] = tuple(Scope),
) -> Outcomes:
    """Every analysis that is on, in those `scopes`. `on_end` hears of a case after each round."""
    chosen = {each for setup in unlike(setups) for each in wanted(setup) if each.scope in scopes}
    first, *later = rounds_of(each for each in all_analyses() if each in chosen)
    starts = [partial(analyse_case, setup, first) for setup in setups]
    cases_of_patch = len(setups) // len({setup.patch.index for setup in setups})
    outcomes = Outcomes(
        list(setups), session.drive(starts, first.bars, on_end, group=cases_of_patch)
    )
    for this_round in later:
        if this_round.scope is Scope.SURVEY:
            _survey_round(session, outcomes, this_round)
        else:
            _later_round(session, outcomes, this_round, on_end)
    return outcomes


def _later_round(session: Session, outcomes: Outcomes, this_round: Round, on_end: OnEnd) -> None:
    def settle(numbers: list[int], answer: list[CaseResult] | Failure) -> None:
        for place, number in enumerate(numbers):
            if isinstance(outcomes.cases[number], CaseResult):
                outcomes.cases[number] = answer if isinstance(answer, Failure) else answer[place]
                on_end(number, outcomes.cases[number])

    def ended(job: int, answer: list[CaseResult] | Failure) -> None:
        settle(driven[job], answer)

    driven, starts = [], []
    for numbers in _groups(outcomes.setups, this_round):
        cases = [each for n in numbers if isinstance(each := outcomes.cases[n], CaseResult)]
        if len(cases) == len(numbers):
            driven.append(numbers)
            starts.append(partial(_take_round, cases, this_round))
        else:  # a result from only some of the cases would pass for one from all
            cause = next(each for n in numbers if isinstance(each := outcomes.cases[n], Failure))
            message = f"a case that is analysed together with this one failed: {cause.message}"
            settle(numbers, Failure(message, cause.kind))
    session.drive(starts, this_round.bars if starts else [], ended)


def _groups(setups: Sequence[Setup], this_round: Round) -> Iterable[list[int]]:
    """For each of a round's jobs, the places of its setups."""
    groups: dict[int, list[int]] = {}
    analyses = this_round.analyses
    for number, setup in enumerate(setups):
        if any(analysis.is_on(setup) for analysis in analyses):
            job = number if this_round.scope is Scope.CASE else setup.patch.index
            groups.setdefault(job, []).append(number)
    return groups.values()


def _survey_round(session: Session, outcomes: Outcomes, this_round: Round) -> None:
    """One analysis at a time, as each may take most of a machine's memory."""
    finished, total = outcomes.finished, len(outcomes.cases)
    by_name = {analysis.name: analysis for analysis in this_round.analyses}
    for analysis in map(by_name.__getitem__, this_round.names):
        if not (taking := [case for case in finished if _can_take(case, analysis)]):
            continue
        survey = Results(taking, total, len(finished) < total, outcomes.survey_products)
        (result,) = session.drive([partial(analysis.job, survey)], [analysis.bar])
        if isinstance(result, Failure):
            outcomes.survey_failures[analysis.name] = result
            continue
        for case in taking:
            case.results[analysis.name] = result
