"""Locations as DS9 regions, each with its method, confidence and label."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from massdist.store.run import Run
from massdist.views.choices import TRUSTED, best_regions, percent
from massdist.views.export.ledger import File, file_name

COLOURS = {"hpd": "cyan", "bootstrap": "green", "field": "yellow"}


def region_files(run: Run) -> Iterator[File]:
    for case in run.table("locations").case.unique():
        locations = run.table("locations", case=case)
        yield f"regions/locations_{file_name(case)}.reg", partial(_write, locations)
        yield f"regions/best_{file_name(case)}.reg", partial(_write, best_regions(locations))


def _write(locations: pd.DataFrame, path: Path) -> None:
    on_sky = bool(locations.ra.notna().all())
    lines = ["# Region file format: DS9 version 4.1", "icrs" if on_sky else "image"]
    lines += [_region(row, on_sky) for row in locations.itertuples()]
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _region(row: Any, on_sky: bool) -> str:
    x, y = ("ra", "dec") if on_sky else ("col", "row")
    xs, ys = getattr(row, f"contour_{x}"), getattr(row, f"contour_{y}")
    found = xs is not None and len(xs) > 0
    corners = np.column_stack([xs, ys] if found else [getattr(row, x), getattr(row, y)])
    corners = corners + (0 if on_sky else 1)  # DS9 counts pixels from 1
    shape = {1: "point", 2: "line"}.get(len(corners), "polygon")
    verdict = row.label if found else f"not physical, {row.label}"
    style = f"color={COLOURS[row.method]}"
    if shape == "point":
        style += f" point={'box' if found else 'x'}"
    elif row.label not in TRUSTED:
        style += " dash=1"
    name = f"{row.name}, " if isinstance(row.name, str) else ""
    text = f"{name}{row.patch}.{row.feature} {percent(row.confidence)} {row.method}, {verdict}"
    return f"{shape}({','.join(f'{v:.8f}' for v in corners.ravel())}) # {style} text={{{text}}}"
