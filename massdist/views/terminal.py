"""What the command line prints. Users' text is never read as markup."""

import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)
from rich.table import Table

from massdist.errors import redact

if TYPE_CHECKING:
    import pandas as pd

    from massdist.store.run import Run

SHOWN_THRESHOLDS, SHOWN_PEAKS, SHOWN_FAILURES = 6, 5, 10
LOG_SECONDS = 15.0
UNITS = {"sigma": "× the MAP's rms", "kappa": "in κ", "noise": "× the smoothed noise"}


def _console(*, stderr: bool = False) -> Console:
    console = Console(stderr=stderr, markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 120
    return console


def _printable(text: object) -> str:
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in str(text))


def say(text: str, style: str = "", *, stderr: bool = False) -> None:
    _console(stderr=stderr).print(_printable(text), style=style, soft_wrap=True)


class Bars:
    """A bar for each stage. In a log file, a line now and then."""

    def __init__(self) -> None:
        self._bars = Progress(
            TextColumn("{task.description:>10}"),
            BarColumn(),
            TextColumn("{task.completed:,.0f}/{task.total:,}"),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=_console(),
            transient=True,
            speed_estimate_period=120,
        )
        self._tasks: dict[str, TaskID] = {}
        self._logged = time.monotonic()

    def say(self, text: str) -> None:
        self._bars.console.print(_printable(text), style="dim", soft_wrap=True)

    def update(self, stages: Mapping[str, tuple[float, int]]) -> None:
        for name, (done, total) in stages.items():
            if name not in self._tasks:
                self._tasks[name] = self._bars.add_task(name, total=total)
            self._bars.update(self._tasks[name], completed=done, total=total)
        if self._bars.console.is_terminal:
            self._bars.start()
        elif time.monotonic() - self._logged > LOG_SECONDS:
            self._logged = time.monotonic()
            left = max((task.time_remaining or 0 for task in self._bars.tasks), default=0)
            self.say(_progress_line(stages) + (f"; about {left:,.0f} s left" if left else ""))

    def close(self) -> None:
        if self._bars.live.is_started:
            self._bars.stop()


def _progress_line(stages: Mapping[str, tuple[float, int]]) -> str:
    return ", ".join(f"{name} {int(done):,}/{total:,}" for name, (done, total) in stages.items())


def show_facts(facts: Mapping[str, str], warnings: Iterable[str] = ()) -> None:
    for name, value in facts.items():
        say(f"{name + ':':13}{value}")
    for warning in warnings:
        say(f"Warning: {warning}", "yellow", stderr=True)


def _show_table(title: str, header: list[str], rows: Iterable[list[Any]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name in header:
        table.add_column(name, justify="right", overflow="fold")
    for row in rows:
        table.add_row(*map(_printable, row))
    say(f"\n{title}", "bold")
    _console().print(table)


def _number(value: float, form: str = ",.0f") -> str:
    return "–" if value is None or value != value else format(value, form)


def _show_counts(run: "Run", counts: "pd.DataFrame", method: str) -> None:
    counts = counts[counts["method"] == method]
    if counts.empty:
        return
    confidence, thresholds = counts["confidence"].max(), counts["threshold"].unique()
    shown = thresholds[:: -(-len(thresholds) // SHOWN_THRESHOLDS)]
    counts = counts[(counts["confidence"] == confidence) & counts["threshold"].isin(shown)]
    extras = [name for name in ("true_count", "jackknife_error") if counts[name].notna().any()]
    _show_table(
        f"Peaks of the {'MAP' if method == 'hpd' else 'smoothed samples'}, "
        f"with {100 * confidence:g}% {method} limits "
        f"(thresholds {UNITS[run.settings['peaks']['unit']]})",
        [
            "case",
            "threshold",
            "lower",
            "count",
            "upper",
            *(n.split("_")[0] for n in extras),
            "label",
        ],
        (
            [
                row["case"],
                f"{row['threshold']:g}",
                *(_number(row[n]) for n in ("lower", "count")),
                _number(row["upper"]) + "+" * row["upper_clipped"],
                *(_number(row[name]) for name in extras),
                row["label"],
            ]
            for _, row in counts.iterrows()
        ),
    )
    if counts["upper_clipped"].any():
        say("A clipped upper limit (+) ran out of peaks to raise, so the true count may be higher.")
    if method == "hpd" and not counts["lower"].any():
        say("At this noise the hpd limits say little. Use the S/N counts, or posterior.samples.")


def _show_detections(run: "Run") -> None:
    """What a survey looks at, where the paper's limits are of little use."""
    counts, peaks = run.table("survey_snr_counts"), run.table("peaks")
    counts = counts[~counts["case"].str.endswith("dB") & counts["snr"].isin([3, 4, 5, 6])]
    if not counts.empty:
        _show_table(
            "Peaks of the S/N map, beside two nulls",
            ["case", "S/N above", "count", "B mode", "noise only"],
            (
                [
                    r["case"],
                    f"{r['snr']:g}",
                    f"{r['count']:,}",
                    f"{r['b_count']:,}",
                    f"{r['noise_count']:,.1f}",
                ]
                for _, r in counts.iterrows()
            ),
        )
    if run.cases == ["observed"] and not peaks.empty:
        axes, form = (
            (["ra", "dec"], ".4f") if peaks["ra"].notna().any() else (["row", "col"], ".1f")
        )
        _show_table(
            f"The highest of {len(peaks):,} peaks",
            ["patch", *axes, "S/N", "kappa"],
            (
                [
                    r["patch"],
                    *(format(r[a], form) for a in axes),
                    f"{r['snr']:.1f}",
                    f"{r['kappa']:.3f}",
                ]
                for _, r in peaks.nlargest(SHOWN_PEAKS, "snr").iterrows()
            ),
        )


def _show_failures(patches: "pd.DataFrame") -> None:
    failed = patches[patches["status"] == "failed"]
    for row in failed.head(SHOWN_FAILURES).itertuples():
        say(f"Patch {row.patch}, case {row.case} failed: {row.error}", "red")
    if len(failed) > SHOWN_FAILURES:
        say(f"The patches table lists {len(failed) - SHOWN_FAILURES:,} more failures.", "red")


def show_summary(run: "Run") -> None:
    counts, patches, locations = map(run.table, ("survey_peak_counts", "patches", "locations"))
    _show_counts(run, counts, "hpd")
    _show_counts(run, counts, "posterior")
    _show_detections(run)
    say("")
    done, record = patches[patches["status"] == "done"], run.record
    number, area = done["patch"].nunique(), done.groupby("patch")["area_deg2"].max().sum()
    facts = {"Mapped": f"{number:,} patch{'es' * (number != 1)}"}
    facts["Mapped"] += f", {area:{',.0f' if area >= 100 else '.3g'}} deg²" if area else ""
    widest = locations[locations["confidence"] == locations["confidence"].max()]
    words = {"hpd": "physical (hpd)", "bootstrap": "at S/N 5 or more (bootstrap)"}
    found = [
        f"{rows['physical'].sum():,} of {len(rows):,} {words[str(method)]}"
        for method, rows in widest.groupby("method")
    ]
    facts |= {"Features": "; ".join(found)} if found else {}
    if found and isinstance(most := run.settings["locations"]["features"], int):
        facts["Features"] += f". These are the {most} highest peaks of each map: locations.features"
    computed, reused = (sum(record[name].values()) for name in ("computed", "reused"))
    facts["Work"] = f"{computed:,} tasks computed, {reused:,} reused"
    facts["Results"] = f"{redact(run.path)} (report.html, peak_counts.png, tables/)"
    show_facts(facts, run.warnings)
    _show_failures(patches)


def show_status(run: "Run") -> None:
    record, patches = run.record, run.table("patches")
    tally = patches["status"].value_counts()
    facts = {"State": run.state + (f" ({record['error']})" if record["error"] else "")}
    facts["Started"] = record["started"] or "not yet"
    facts["Maps"] = ", ".join(
        f"{tally.get(s, 0):,} {s}" for s in ("done", "pending", "failed", "empty")
    )
    if record["progress"]:
        facts["Progress"] = _progress_line(record["progress"])
    if record["seconds"]:
        facts["Time"] = ", ".join(f"{name} {s:,.1f} s" for name, s in record["seconds"].items())
    if run.state == "stopped":
        facts["Next"] = "run the same command again; finished work is kept"
    show_facts(facts, run.warnings)
    _show_failures(patches)


def show_calibration(run: "Run") -> None:
    forms = {"confidence": ".0%", "trials": ",", "coverage": ".0%", "width": ".2f", "bias": ".2f"}
    names = ["case", "statistic", "method"]
    _show_table(
        "Coverage on mocks",
        [*names, *forms, "verdict"],
        (
            [
                *row[names],
                *(_number(row[name], form) for name, form in forms.items()),
                row["verdict"],
            ]
            for _, row in run.table("calibration").iterrows()
        ),
    )
    say("\nWidth and bias are relative to the true count, or for a location in pixels.")
