"""A survey's maps and tables, brought up to date with its files."""

from typing import Any

from prefect import flow
from prefect.runtime import deployment
from prefect.states import Cancelled, State

import massdist as md


@flow(name="massdist-survey")
def survey(
    config: str, out: str | None = None, settings: dict[str, Any] | None = None
) -> str | State:
    """Analyse `config`, a TOML or data file, and return the run's folder.

    Only new or changed files are read, and only the patches that they touch are solved again.
    A deployed run that finds the last one still going is skipped; the next night catches up.

    Each stage is a task of this flow, and returns the run so far. To add a step of your own, copy
    this file, and call a function or a Prefect task after any stage:

        run = stages.tabulate()
        cross_match(run.table("peaks"))
    """
    try:
        with md.open_survey(config, out, settings=settings) as stages:
            stages.read()  # files to stored rows
            stages.lay_out()  # run.settings and run.table("patches") now hold what was chosen
            stages.analyse()  # the Dask fan-out; run.maps(patch, case) now opens
            stages.tabulate()  # run.table(name) now has every table
            return stages.publish().path  # the report, and this flow's artifacts
    except md.FolderInUseError as error:
        if not deployment.id:
            raise
        return Cancelled(name="Skipped", message=str(error))
