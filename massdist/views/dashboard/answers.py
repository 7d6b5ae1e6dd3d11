"""The routes that programs can ask for: figures, pieces of HTML, readouts and the peak table."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from massdist.errors import InputError, one_of
from massdist.sky import healpix
from massdist.sky.grids import sky_positions
from massdist.store.known_tables import table_named
from massdist.store.run import PatchMaps, Run, case_records, patch_maps
from massdist.views import choices, findings, sections
from massdist.views.csvtext import csv_chunks
from massdist.views.dashboard.holdings import Holdings
from massdist.views.dashboard.listing import Listing
from massdist.views.dashboard.session import WatchedRun, ranked_peaks
from massdist.views.dashboard.viewport import Viewport
from massdist.views.figures import canvas
from massdist.views.figures.counts import plot_counts
from massdist.views.figures.locations import plot_locations
from massdist.views.figures.patch import plot_patch
from massdist.views.figures.sky import sky_figure
from massdist.views.figures.view import fitted
from massdist.views.markup import cell_text, heading, join, sky_text, table, tag
from massdist.views.pixels import grid_of

PAGE_ROWS = 50
PEAK_COLUMNS = (
    "patch",
    "ra",
    "dec",
    "row",
    "col",
    "snr",
    "kappa",
    "name",
    "kappa_smooth",
    "noise_peaks",
)
READING_SECONDS = 2.0  # a large survey's picture fills in over several requests


@dataclass(frozen=True)
class Answer:
    kind: str
    body: bytes
    headers: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Question:
    """A request's parameters, about the run as it stood when the request came."""

    session: WatchedRun
    run: Run
    values: Mapping[str, str]

    def number(self, name: str) -> float:
        try:
            if math.isfinite(value := float(self.values.get(name, ""))) and abs(value) < 1e15:
                return value
        except ValueError:
            pass
        raise InputError(f"{name} must be a number")

    def choice(self, name: str, allowed: Iterable[str]) -> str:
        names = list(allowed)
        return one_of(name, self.values.get(name, names[0]), names)

    @property
    def case(self) -> str:
        return choices.cases_of(self.run, self.values.get("case"))[0]

    @property
    def patch(self) -> int | None:
        return int(self.number("patch")) if "patch" in self.values else None

    @property
    def job(self) -> pd.DataFrame:
        """The patch's row of the `patches` table, if it has one."""
        return self.run.table("patches", patch=self.patch or 0, case=self.case)


def _json(value: object) -> Answer:
    return Answer("application/json", json.dumps(value).encode())


def _html(*parts: object) -> Answer:
    return Answer("text/html; charset=utf-8", join(parts).encode(errors="replace"))


def _picture(asked: Question, draw: Callable[[], Figure], pending: str = "") -> Answer:
    """With where each map lies in it, so that the page can turn a click into a row and column."""
    with asked.session.drawing:
        figure = draw()
        png = canvas.encoded(figure, effort=1)
    frames = [
        {"box": list(axes.get_position().extents), "x": axes.get_xlim(), "y": axes.get_ylim()}
        for axes in figure.axes
        if axes.images
    ]
    facts = {"frames": frames, "width": 100 * figure.get_figwidth(), "pending": pending}
    return Answer("image/png", png, {"X-Figure": json.dumps(facts)})


def state(asked: Question) -> Answer:
    session = asked.session
    session.refresh()
    run = session.run
    if asked.values.get("version") == (version := session.version):
        return _json({"version": version})
    patches = run.table("patches")
    done = patches[patches.status == "done"]
    return _json(
        {
            "version": version,
            "name": sections.run_name(run),
            "state": run.state,
            "banner": session.banner(),
            "warnings": len(run.warnings),
            "survey": choices.is_survey(run),
            "cases": choices.mapped_cases(run),
            "patches": sorted(set(patches.patch.tolist())),
            "showpiece": None if done.empty else choices.showpiece(run, done.case.iloc[0]),
            "layers": {name: choices.LAYERS[name] for name in _layers(run)},
            "colours": choices.COLOURINGS,
            "methods": {name: choices.STATISTICS[name] for name in choices.statistics_of(run)},
        }
    )


def _layers(run: Run) -> list[str]:
    mock = any(case.is_mock for case in case_records(run).values())
    sampled = "posterior" in choices.statistics_of(run)
    absent = ["truth"] * (not mock) + ["posterior_mean", "posterior_std"] * (not sampled)
    absent += ["field_mean", "field_std"] * (not choices.has_field(run))
    best = (
        choices.best_map(run, choices.mapped_cases(run)[0])
        if choices.mapped_cases(run)
        else "kappa"
    )
    return [name for name in dict.fromkeys([best, *choices.LAYERS]) if name not in absent]


def sky_png(asked: Question) -> Answer:
    colour = asked.choice("colour", choices.COLOURINGS)
    with asked.session.drawing:
        atlas = asked.session.atlas(asked.run, asked.case)
        figure, lacking = sky_figure(atlas, colour, seconds=READING_SECONDS)
    read = f"Read {len(atlas.done) - lacking:,} of {len(atlas.patches):,} patches…"
    return _picture(asked, lambda: figure, read if lacking else "")


def patch_png(asked: Question) -> Answer:
    if list(status := asked.job.status) != ["done"]:
        why = f"it is marked {status.iloc[0]}" if len(status) else "it is not in this run"
        return _picture(asked, lambda: canvas.message(f"Patch {asked.patch} has no maps: {why}."))
    layer, centre = asked.choice("layer", [*choices.LAYERS, "all"]), None
    if "row" in asked.values:
        # A zoomed view can reach beyond the map's edge, and be clicked there.
        shape = _layer(asked.run, asked.patch or 0, asked.case, "observed")["observed"].shape
        centre = tuple(
            np.clip([asked.number("row"), asked.number("col")], 0, np.subtract(shape, 1))
        )
    return _picture(
        asked,
        lambda: plot_patch(
            asked.run,
            asked.patch,
            asked.case,
            maps=None if layer == "all" else layer,
            centre=centre,
            width=asked.number("width") if "width" in asked.values else None,
            overlay=asked.choice("overlay", ["on", "off"]) == "on",
        ),
    )


def locations_png(asked: Question) -> Answer:
    return _picture(asked, lambda: plot_locations(asked.run, asked.patch, asked.case))


def counts_png(asked: Question) -> Answer:
    method = asked.choice("method", choices.statistics_of(asked.run))
    run, patch, case = asked.run, asked.patch, asked.case
    return _picture(asked, lambda: plot_counts(run, patch, case, method=method))


def counts_part(asked: Question) -> Answer:
    method = asked.choice("method", choices.statistics_of(asked.run))
    found = findings.counts_by(asked.run, asked.case, method, asked.patch)
    return _html(sections.finding_body(found) if found else "")


def patch_part(asked: Question) -> Answer:
    shown = ["status", "error", "ra", "dec", "area_deg2", "pixel_arcmin", "smoothing_arcmin"]
    job = asked.job[[*shown, "prior", "mu", "noise", "detections", "converged"]]
    return _html(*(sections.patch_facts(row) for row in job.to_dict("records")))


def locations_part(asked: Question) -> Answer:
    return _html(sections.locations(asked.run, asked.patch or 0, asked.case))


def run_part(asked: Question) -> Answer:
    return _html(sections.about(asked.run))


def _ranked(asked: Question) -> tuple[pd.DataFrame, str, bool]:
    column = one_of("column", asked.values.get("sort", "snr"), PEAK_COLUMNS)
    rising = asked.choice("order", ["falling", "rising"]) == "rising"
    return ranked_peaks(asked.run, asked.case, asked.patch, column, rising), column, rising


def peaks_part(asked: Question) -> Answer:
    peaks, column, rising = _ranked(asked)
    if peaks.empty:
        why = "None is above peaks.snr_floor" if asked.run.finished else "The run has not finished"
        return _html(sections.note(f"There are no peaks to list. {why}."))
    last = (len(peaks) - 1) // PAGE_ROWS
    page = min(max(int(asked.number("page")) if "page" in asked.values else 0, 0), last)
    rows = peaks.iloc[page * PAGE_ROWS : (page + 1) * PAGE_ROWS]
    arrow = {column: " ▲" if rising else " ▼"}
    buttons = {
        name: tag("button", heading(name), arrow.get(name, ""), data_sort=name)
        for name in PEAK_COLUMNS
    }
    links = [
        {"data_patch": peak.patch, "data_row": peak.row, "data_col": peak.col, "tabindex": 0}
        for peak in rows.itertuples()
    ]
    first = page * PAGE_ROWS + 1
    pager = tag(
        "div",
        tag("button", "Previous", data_page=page - 1, disabled=None if page else ""),
        f"{first:,} to {first + len(rows) - 1:,} of {len(peaks):,} peaks",
        tag("button", "Next", data_page=page + 1, disabled=None if page < last else ""),
        class_="pager",
    )
    shown = PEAK_COLUMNS if choices.is_survey(asked.run) else PEAK_COLUMNS[1:]
    return _html(pager, table(rows[list(shown)], buttons, links, case=asked.case))


def _download(chunks: Iterable[bytes]) -> Answer:
    headers = {"Content-Disposition": 'attachment; filename="peaks.csv"'}
    # Made whole before any is sent, so that a failure is an error and not a short file.
    return Answer("text/csv; charset=utf-8", b"".join(chunks), headers)


def peaks_csv(asked: Question) -> Answer:
    return _download(csv_chunks(_ranked(asked)[0], table_named("peaks")))


def _view(asked: Question) -> Viewport:
    try:
        ra, dec, width, rows, cols = map(float, asked.values["view"].split(","))
        if np.isfinite(ra + dec + width) and min(width, rows - 1, cols - 1) > 0:
            return Viewport(ra, dec, width, (int(rows), int(cols)))
    except (ValueError, OverflowError):
        pass
    raise InputError("view must be RA, Dec, a width in degrees, and rows and columns of pixels")


def table_csv(asked: Question) -> Answer:
    """The rows of the page's table, in its order, and with the MAP's κ named as such."""
    held = Holdings(asked.run, asked.case)
    listing = Listing(
        least_snr=asked.number("snr") if "snr" in asked.values else None,
        named=asked.values.get("named", ""),
        column=one_of("column", asked.values.get("sort", "snr"), PEAK_COLUMNS),
        rising=asked.choice("order", ["falling", "rising"]) == "rising",
    )
    ranked = listing.ranked(held.peaks, listing.passing(held.peaks))
    if "view" in asked.values:
        ranked = ranked[np.isin(ranked, _view(asked).holds(held.peak_vectors))]
    header, *rows = csv_chunks(held.peaks.iloc[ranked], table_named("peaks"))
    return _download([header.replace(b",kappa,", b",kappa_map,"), *rows])


def sky_readout(asked: Question) -> Answer:
    run, nside = asked.run, asked.run.record["nside"]
    if nside is None:
        return _json({"text": "", "patch": 0})
    with asked.session.drawing:
        atlas = asked.session.atlas(run, asked.case)
        vector = fitted(atlas).grid.vectors(asked.number("row"), asked.number("col"))
    patches = run.table("patches", case=asked.case)
    if not np.isfinite(vector).all():
        return _json({"text": ""})
    words, index = [sky_text(*healpix.coordinates(vector))], int(healpix.pixel_of(nside, vector))
    for job in patches[patches.patch == index].itertuples():
        found = f"{job.detections:,.0f} detections" if job.detections >= 0 else job.status
        return _json({"text": " · ".join([*words, f"patch {index}", found]), "patch": index})
    return _json({"text": words[0]})


@lru_cache(maxsize=1)
def _layer(run: Run, patch: int, case: str, name: str) -> PatchMaps:
    return patch_maps(run, patch, case, [name, "observed"])


def patch_readout(asked: Question) -> Answer:
    name = asked.choice("layer", [*choices.LAYERS, "all"]).replace("all", "kappa")
    maps = _layer(asked.run, asked.patch or 0, asked.case, name)
    grid, point = grid_of(maps), (asked.number("row"), asked.number("col"))
    row, col = map(round, point)
    if not (0 <= row < grid.shape[0] and 0 <= col < grid.shape[1]):
        return _json({"text": ""})
    (ra,), (dec,) = sky_positions(grid, point)
    words = [*([sky_text(ra, dec)] if np.isfinite(ra) else []), f"row {row}, column {col}"]
    if not maps["observed"][row, col]:
        words.append("outside the footprint")
    elif name in maps:
        words.append(f"{choices.quantity(name)} = {cell_text('', float(maps[name][row, col]))}")
    return _json({"text": " · ".join(words)})


ROUTES: dict[str, Callable[[Question], Answer]] = {
    "/state": state,
    "/sky.png": sky_png,
    "/sky.json": sky_readout,
    "/patch.png": patch_png,
    "/patch.html": patch_part,
    "/patch.json": patch_readout,
    "/locations.png": locations_png,
    "/locations.html": locations_part,
    "/counts.png": counts_png,
    "/counts.html": counts_part,
    "/peaks.html": peaks_part,
    "/peaks.csv": peaks_csv,
    "/table.csv": table_csv,
    "/run.html": run_part,
}
