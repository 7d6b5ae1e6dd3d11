"""`massdist constrain`: the parameters of a run's data, from its sets of mocks."""

import fnmatch
import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from massdist.analyses.constraints.schema import CHAINS, CONSTRAINT_FIT, CONSTRAINTS
from massdist.analyses.mocks.schema import MOCK_STATISTICS
from massdist.errors import InputError, one_of
from massdist.inference.arrays import Floats
from massdist.likelihood.constraints import Constraints, with_labels
from massdist.likelihood.design import checked_design
from massdist.likelihood.emulator import Emulator
from massdist.likelihood.priors import GivenPriors, JointPrior
from massdist.likelihood.vector import as_vectors
from massdist.physics.parameters import is_systematic, standard_name
from massdist.stages.observer import Observer
from massdist.stages.publish import write_report
from massdist.stages.sets import constraints_key, is_suspect, remove_constraints
from massdist.store import tables
from massdist.store.chains import write_chains
from massdist.store.folder import Folder
from massdist.store.manifest import Manifest, finished_manifest
from massdist.store.run import Run, mock_sets, open_run, stale_sets
from massdist.store.sets import MockSet, stale_message
from massdist.store.upgrade import locked_for_writing
from massdist.store.vectors import Names, chosen_entries

MAKE_SETS = (
    "Make a design with `massdist mocks DIR --vary omega_m=0.2:0.4 --vary sigma_8=0.6:1`, or from "
    "your own simulations with --design"
)
MOST_WARNINGS = 4
LEAST_DIFFERING = 3  # sets, for a parameter to count as varied


@dataclass(frozen=True, kw_only=True)
class ConstraintRequest:
    """What `constrain` was asked. `use` has globs of the sets' names."""

    folder: str | os.PathLike[str]
    priors: GivenPriors
    use: Sequence[str] = ()
    ignore: Sequence[str] = ()
    cases: Names = None
    filters: Names = None
    measures: Names = None
    snr: tuple[float, float] = (-np.inf, np.inf)
    seed: int = 0


@dataclass(frozen=True, eq=False)
class _Sets:
    records: list[MockSet]
    varied: pd.DataFrame
    held: dict[str, float]
    ignored: Sequence[str]


def run_constraints(request: ConstraintRequest, observer: Observer) -> Run:
    """Write the run's `constraints`, its chains and its report."""
    finished_manifest(folder := Folder.at(request.folder))  # before a lock is left in any folder
    with locked_for_writing(folder) as lock:
        manifest = finished_manifest(folder)
        run = Run(folder, manifest)
        entries, sets = _entries(run, request), _chosen_sets(run, request, observer)
        JointPrior.of(checked_design(sets.varied, sets.held), request.priors)  # to fail early
        names = ", ".join(sets.varied)
        observer.say(f"Emulating {names} from {len(sets.records):,} sets of mocks.")
        emulator = observer.stage("emulate", partial(_emulator, folder, sets, entries))
        observer.stage("recover left-out mocks", emulator.coverage)
        values = entries.value.to_numpy()
        found = observer.stage(
            "sample",
            partial(emulator.constrain, values, priors=request.priors, seed=request.seed),
        )
        fit = {"vector": _described(entries), **_fit(emulator, found, sets)}
        fit["key"] = constraints_key(folder, manifest, sets.records)
        lock.confirm()
        _write(folder, manifest, found, _labelled(found, folder, sets), fit)
        write_report(run := open_run(folder.url))
    observer.finished(run, CONSTRAINTS.name, None)
    return run


def _entries(run: Run, request: ConstraintRequest) -> pd.DataFrame:
    """Peak counts, if the run has them and no measure was asked for."""
    has_peaks = "peaks" in run.settings.get("statistics", {}).get("measures", ())
    measures = request.measures or ("peaks" if has_peaks else None)
    return chosen_entries(run, request.cases, request.filters, measures, request.snr)


def _described(entries: pd.DataFrame) -> str:
    measures, filters, cases = (
        ", ".join(entries[column].unique()) for column in ("measure", "filter", "case")
    )
    top = np.where(np.isfinite(entries.high), entries.high, entries.low).max()
    span = f"from S/N {entries.low.min():g} to {top:g}"
    return f"{len(entries):,} numbers: {measures} of {filters} in {cases}, {span}"


def _chosen_sets(run: Run, request: ConstraintRequest, observer: Observer) -> _Sets:
    records = _named(run, request.use)
    while strays := _strays(values := _parameters(records, request.ignore)):
        names, reason = strays
        if len(names) == len(records):
            raise InputError("the sets have different parameters. Choose one design with --use")
        observer.warn(f"These sets are left out, as {reason}: {_first_few(names)}.")
        records = [each for each in records if each.name not in names]
    _check_alike(run, records)
    values = values.dropna(axis="columns")
    varied = values.loc[:, values.nunique() > 1]
    held = values.drop(columns=varied.columns).iloc[0].to_dict()
    if varied.empty:
        which = "There is only one set" if len(records) == 1 else "No parameter varies among them"
        raise InputError(
            f"the sets of mocks are too few to constrain anything. {which}. {MAKE_SETS}"
        )
    given = {standard_name(name) for each in records for name in each.parameters}
    for name in held:
        if standard_name(name) in given - {"amplitude"} and not is_systematic(name):
            observer.warn(f"{name} never varies, so it is held at {held[name]:g}.")
    return _Sets(records, varied, held, request.ignore)


def _strays(values: pd.DataFrame) -> tuple[list[str], str] | None:
    """Sets that are no part of the design, such as a first trial; and why."""
    varied = values.loc[:, values.nunique() > 1]
    for name, own in varied.items():
        if own.isna().any():
            return own.index[own.isna()].tolist(), f"they have no value for {name}, which varies"
    for name, own in varied.items():
        odd = own[own != own.mode()[0]]
        is_both_ways = own.min() < own.mode()[0] < own.max()  # as in steps about a fiducial set
        if len(odd) < LEAST_DIFFERING <= len(own) - len(odd) and not is_both_ways:
            return odd.index.tolist(), f"they alone differ in {name}, which is too few to fit it"
    return None


def _named(run: Run, patterns: Sequence[str]) -> list[MockSet]:
    if not (sets := mock_sets(run)):
        raise InputError(f"the run has no sets of mocks. {MAKE_SETS}")
    for pattern in patterns:
        if not fnmatch.filter(sets, pattern):
            raise InputError(f'no set is called "{pattern}". There are {_first_few(list(sets))}')
    wanted = {name for pattern in patterns or ["*"] for name in fnmatch.filter(sets, pattern)}
    return [each for name, each in sets.items() if name in wanted]


def _first_few(names: list[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)


def _parameters(records: list[MockSet], ignored: Sequence[str]) -> pd.DataFrame:
    """By set, as the most sets spell them. A systematic that a set was not given is 0 in it."""
    spellings = pd.Series([name for each in records for name in each.values]).value_counts()
    usual = {standard_name(name): name for name in reversed(spellings.index)}
    rows = {
        each.name: {usual[standard_name(name)]: value for name, value in each.values.items()}
        for each in records
    }
    values = pd.DataFrame(list(rows.values()), index=list(rows))
    values = values.fillna(dict.fromkeys(filter(is_systematic, values), 0.0))
    dropped = [usual.get(standard_name(name), name) for name in ignored]
    return values.drop(columns=[one_of("parameter", name, list(values)) for name in dropped])


def _check_alike(run: Run, records: list[MockSet]) -> None:
    reasons = stale_sets(run)
    if stale := [each.name for each in records if each.name in reasons]:
        others = f" {len(stale) - 1:,} more are stale too." * (len(stale) > 1)
        raise InputError(
            f"{stale_message(stale[0], reasons[stale[0]])}.{others} To leave sets out, choose the "
            "others with --use"
        )
    if len(skies := {_sky_of(each): each.name for each in records}) > 1:
        listed = "; ".join(f"`{name}` is of {sky}" for sky, name in skies.items())
        raise InputError(
            f"the sets are of different skies ({listed}), and the emulator would take that for a "
            'parameter\'s effect. Choose one kind, as in --use "design-*"'
        )


def _sky_of(mock_set: MockSet) -> str:
    if mock_set.request.get("maps"):
        return "given maps"
    return "the physical sky" if mock_set.cosmology else "the lognormal sky"


def _emulator(folder: Folder, sets: _Sets, entries: pd.DataFrame) -> Emulator:
    vectors: list[Floats] = []
    for name, rows in zip(
        sets.varied.index,
        tables.read_parts(folder, MOCK_STATISTICS, sets.varied.index),
        strict=True,
    ):
        if not rows.num_rows:
            raise InputError(f"the set `{name}` has lost its rows. Make it again, which is quick")
        own = rows.to_pandas()
        vectors.append(as_vectors(own[own.measure.isin(entries.measure.unique())], "mock", entries))
    return Emulator(sets.varied, vectors, held=sets.held)


def _fit(emulator: Emulator, found: Constraints, sets: _Sets) -> dict[str, object]:
    held = [f"{n} = {v:g}" for n, v in sets.held.items() if (n, v) != ("amplitude", 1)]
    held += [f"{name} = {value:g}" for name, value in found.fixed.items()]
    warnings = list(dict.fromkeys(text for each in sets.records for text in each.warnings))
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = ["The table mock_sets has more warnings."]
    if sets.ignored:
        warnings.append(
            f"The fit ignores {', '.join(sets.ignored)}. That is sound only for what has no "
            "effect, or follows from the other parameters."
        )
    return {
        "size": emulator.size,
        "chi2": found.chi2,
        "expected_chi2": found.expected_chi2,
        "p_value": found.p_value,
        "emulator_error": emulator.error,
        "sets": ",".join(sets.varied.index),
        "mocks": sum(each.mocks for each in sets.records),
        "independent_mocks": emulator.independent_mocks,
        "held": ", ".join(held) or None,
        "warnings": " ".join(f"{text.removesuffix('.')}." for text in warnings) or None,
    }


def _labelled(found: Constraints, folder: Folder, sets: _Sets) -> pd.DataFrame:
    """With what the emulator cannot know: the state of the data, and where the mocks came from."""
    more = ["suspect"] * is_suspect(folder)
    more += ["approximate"] * (not sets.records[0].request.get("maps"))
    return found.table.assign(label=[with_labels(label, *more) for label in found.table.label])


def _write(
    folder: Folder,
    manifest: Manifest,
    found: Constraints,
    rows: pd.DataFrame,
    fit: dict[str, object],
) -> None:
    """`constraints` goes first and comes back last, so it never stands beside another's chains."""
    remove_constraints(folder)
    samples = {str(name): own.to_numpy() for name, own in found.samples.items()}
    write_chains(folder, samples, found.log_posterior, found.ranges)
    columns = {"sample": np.arange(len(found.samples)), "log_posterior": found.log_posterior}
    for table, built in (
        (CHAINS, tables.from_columns(CHAINS, columns | samples)),
        (CONSTRAINT_FIT, tables.from_rows(CONSTRAINT_FIT, [fit])),
        (CONSTRAINTS, tables.from_columns(CONSTRAINTS, rows.to_dict("list"))),
    ):
        tables.write_table(folder, table, built, manifest.cases)
