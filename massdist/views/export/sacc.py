"""The survey's counts and statistics as SACC, for likelihood codes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from massdist.errors import InputError
from massdist.likelihood.covariance import BLOCKS, hartlap_factor
from massdist.likelihood.vector import KEYS, too_few
from massdist.store.cases import case_of_bins
from massdist.store.run import Run, case_records, mock_sets, stale_sets
from massdist.store.vectors import data_vector, jackknife_parts, survey_entries
from massdist.views import choices
from massdist.views.choices import statistics_of
from massdist.views.counted import stored_counts
from massdist.views.export.ledger import File, file_name
from massdist.views.export.sacc_file import SaccFile, SaccPoint

DATA_TYPE, TRACER = "galaxy_convergence_peakCounts", "kappa"
TAGS = ("threshold", "confidence", "lower", "upper", "label", "b_count", "noise_count")


def sacc_files(run: Run) -> Iterator[File | str]:
    """Counts have one for each case and statistic, as no covariance between those is measured."""
    redshifts = {
        case: (rows.z.to_numpy(), rows.density.to_numpy())
        for case, rows in run.table("redshifts").groupby("case")
    }
    files = {
        f"sacc/{statistic}_{file_name(case)}.sacc": replace(
            _counts_file(run, case, statistic, counts),
            redshifts={TRACER: redshifts[case]} if case in redshifts else {},
        )
        for case in choices.mapped_cases(run)
        for statistic in statistics_of(run)
        if len(counts := stored_counts(run, None, case, statistic))
    }
    stale = stale_sets(run)
    for mocks in ["", *mock_sets(run)] if len(run.table("survey_statistics")) else []:
        name = f"sacc/statistics_{file_name(mocks or 'jackknife')}.sacc"
        if reason := stale.get(mocks):
            yield f"{name} is not written. That set is stale, because {reason}."
            continue
        try:
            file = _mocks_file(run, mocks) if mocks else _jackknife_file(run)
            files[name] = replace(file, redshifts=redshifts)
        except InputError as error:
            yield f"{name} is not written: {error}."
    for name, file in files.items():
        yield name, file.write
        yield from _notes(name, file)


def _notes(name: str, file: SaccFile) -> Iterator[str]:
    if file.covariance is None:
        yield f"{name} has no covariance: {file.no_covariance}."
    elif file.empty or file.dependent:
        kinds = {"empty": len(file.empty), "dependent": len(file.dependent)}
        counts = " and ".join(f"{count:,} {kind}" for kind, count in kinds.items() if count)
        total = len(file.points) + sum(kinds.values())
        yield f"{name} leaves out {counts} of its {total:,} points, and names them in its metadata."


def _entry_name(row: dict[str, Any]) -> str:
    return f"{row['case']} {row['filter']} {row['measure']} {row['low']:g}"


def _entry_points(run: Run, labels: pd.DataFrame, values: np.ndarray) -> list[SaccPoint]:
    """With a tracer for each redshift bin; a union's points have those of its bins."""
    tracers = {
        name: tuple(case_of_bins(number).name for number in case.bins) or (name,)
        for name, case in case_records(run).items()
    }
    return [
        SaccPoint(
            name=_entry_name(row),
            data_type=f"galaxy_convergence_{row['measure']}",
            tracers=tracers[row["case"]],
            value=value,
            tags={
                name: row[name] for name in ("filter", "low", "high", "mock_mean") if name in row
            },
        )
        for row, value in zip(labels.to_dict("records"), values, strict=True)
    ]


def _with_jackknife(
    run: Run, file: SaccFile, covariance: np.ndarray | None, samples: int, way_out: str
) -> SaccFile:
    noun = "patches" if choices.is_survey(run) else "blocks of the field"
    if covariance is None or not np.isfinite(covariance).all():
        return replace(file, no_covariance="none was measured. See each point's limits")
    file = file.with_covariance(covariance, samples, noun, way_out)
    return replace(file, metadata=file.metadata | {"jackknife_samples": samples})


def _jackknife_file(run: Run) -> SaccFile:
    vector, (parts, index) = data_vector(run, mocks=""), jackknife_parts(run)
    file = SaccFile(_entry_points(run, vector.labels, vector.values), {"covariance": "jackknife"})
    way_out = "Take one from `massdist mocks`"
    return _with_jackknife(run, file, vector.covariance, parts[index].nunique(), way_out)


def _mocks_file(run: Run, mocks: str) -> SaccFile:
    vector = data_vector(run, mocks=mocks)
    assert vector.mocks is not None
    count, size = vector.mocks.shape
    points = _entry_points(run, vector.labels.assign(mock_mean=vector.mean), vector.values)
    held = {point.name for point in points}
    every = map(_entry_name, survey_entries(run)[KEYS].to_dict("records"))
    empty = tuple(name for name in every if name not in held)
    whole = SaccFile(points, {"covariance": f"{count} mocks"}, empty=empty)
    file = whole.with_covariance(vector.covariance, count, "mocks", "Make more")
    if (hartlap := hartlap_factor(count, len(file.points))) <= 0:
        return replace(whole, no_covariance=too_few(count, size))
    return replace(file, metadata=file.metadata | {"mocks": count, "hartlap_factor": hartlap})


def _counts_file(run: Run, case: str, statistic: str, counts: pd.DataFrame) -> SaccFile:
    if statistic == "snr":
        counts, unit = counts.rename(columns={"snr": "threshold"}), "snr"
    else:
        unit = "kappa" if statistic == "field" else run.settings["peaks"]["unit"]
        counts = counts[counts.method == statistic]
        counts = counts[counts.confidence == counts.confidence.max()]
    points = [
        SaccPoint(
            name=f"threshold {row['threshold']:g} (count {row['count']:g})",
            data_type=DATA_TYPE,
            tracers=(TRACER,),
            value=float(row["count"]),
            tags={name: row[name] for name in TAGS if name in row},
        )
        for row in counts.to_dict("records")
    ]
    first, covariance = counts.iloc[0], None
    if len(pairs := run.table("count_covariance", case=case, statistic=statistic).dropna()):
        matrix = pairs.pivot(index="threshold", columns="other_threshold", values="covariance")
        covariance = matrix.loc[counts.threshold, counts.threshold].to_numpy()
    metadata = {
        "case": file_name(case),
        "statistic": statistic,
        "threshold_unit": unit,
        "patches": int(first.patches),
        "partial": bool(first.partial),
        "covariance": f"jackknife over {'patches' if first.patches > 1 else 'blocks of the field'}",
    }
    areas = first[["area_deg2", "counted_deg2"]].dropna()
    file = SaccFile(points, metadata | {name: float(area) for name, area in areas.items()})
    samples = int(first.patches) if first.patches > 1 else BLOCKS**2
    return _with_jackknife(run, file, covariance, samples, "Count at fewer thresholds")
