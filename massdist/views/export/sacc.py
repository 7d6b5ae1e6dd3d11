"""The survey's counts and their jackknife covariance as SACC, for likelihood codes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from massdist import __version__
from massdist.store.run import Run
from massdist.views import choices
from massdist.views.choices import counts_table, statistics_of
from massdist.views.export.ledger import File, file_name
from massdist.views.vector import data_vector, mock_sets

DATA_TYPE, TRACER = "galaxy_convergence_peakCounts", "kappa"
TAGS = ("threshold", "confidence", "lower", "upper", "label", "b_count", "noise_count")


def sacc_files(run: Run) -> Iterator[File]:
    """One for each case and statistic, as the covariance between those is not measured."""
    for case in choices.mapped_cases(run):
        for statistic in statistics_of(run):
            if len(counts := counts_table(run, None, case, statistic)):
                name = f"sacc/{statistic}_{file_name(case)}.sacc"
                yield name, partial(_write, run, case, statistic, counts)
    if len(run.table("survey_statistics")):
        for name in ["", *mock_sets(run)]:
            yield (
                f"sacc/statistics_{file_name(name or 'jackknife')}.sacc",
                partial(_write_vector, run, name),
            )


def _write_vector(run: Run, mocks: str, path: Path) -> None:
    """With a tracer for each redshift bin; a union's points have those of its bins."""
    import sacc

    vector, data = data_vector(run, mocks=mocks), sacc.Sacc()
    for tracer in dict.fromkeys(name for case in vector.labels.case for name in case.split("+")):
        data.add_tracer("Misc", tracer)
    for number, row in enumerate(vector.labels.to_dict("records")):
        tags = {name: row[name] for name in ("filter", "low", "high")}
        tags |= {"mock_mean": vector.mean[number]} if mocks else {}
        kind, tracers = f"galaxy_convergence_{row['measure']}", tuple(row["case"].split("+"))
        data.add_data_point(kind, tracers, vector.values[number], **tags)
    if np.isfinite(vector.covariance).all():
        data.add_covariance(vector.covariance)
    source = f"{len(vector.mocks)} mocks" if vector.mocks is not None else "jackknife"
    data.metadata.update(creator=f"massdist {__version__}", covariance=source)
    data.save_fits(str(path))


def _write(run: Run, case: str, statistic: str, counts: pd.DataFrame, path: Path) -> None:
    import sacc

    if statistic == "snr":
        counts, unit = counts.rename(columns={"snr": "threshold"}), "snr"
    else:
        counts, unit = counts[counts.method == statistic], run.settings["peaks"]["unit"]
        unit = "kappa" if statistic == "field" else unit
        counts = counts[counts.confidence == counts.confidence.max()]
    data = sacc.Sacc()
    data.add_tracer("Misc", TRACER)
    for row in counts.to_dict("records"):
        tags = {name: row[name] for name in TAGS if name in row}
        data.add_data_point(DATA_TYPE, (TRACER,), float(row["count"]), **tags)
    pairs = run.table("count_covariance", case=case, statistic=statistic).dropna()
    if len(pairs):
        matrix = pairs.pivot(index="threshold", columns="other_threshold", values="covariance")
        data.add_covariance(matrix.loc[counts.threshold, counts.threshold].to_numpy())
    first = counts.iloc[0]
    parts = "patches" if first.patches > 1 else "blocks of the field"
    data.metadata.update(
        creator=f"massdist {__version__}", case=file_name(case), statistic=statistic,
        threshold_unit=unit, patches=int(first.patches), partial=bool(first.partial),
        covariance=f"jackknife over {parts}" if len(pairs) else "none: see each point's limits",
    )  # fmt: skip
    areas = first[["area_deg2", "counted_deg2"]].dropna()
    data.metadata.update({name: float(area) for name, area in areas.items()})
    data.save_fits(str(path))
