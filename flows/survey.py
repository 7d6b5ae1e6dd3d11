"""A survey's maps and tables, brought up to date with its files."""

from typing import Any

from prefect import flow

import massdist as md


@flow(name="massdist-survey")
def survey(config: str, out: str | None = None, settings: dict[str, Any] | None = None) -> str:
    """Analyse `config`, a TOML or data file, and return the run's folder.

    Only new or changed files are read, and only the patches that they touch are solved again.
    """
    return md.run(config, out, settings=settings).path
