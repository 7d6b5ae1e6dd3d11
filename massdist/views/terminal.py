"""What the command line prints. Users' text is never read as markup."""

import shlex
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
    from massdist.views.findings import Finding

SHOWN_PEAKS, SHOWN_CASES, SHOWN_FAILURES = 5, 3, 10
VERDICT_COLOURS = {"detected": "green", "consistent with noise": "default", "suspect": "red"}
SHOWN_HALOS, SHOWN_SETS, LOG_SECONDS, PACED_TASKS = 8, 6, 15.0, 10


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

    def say(self, text: str, style: str = "dim") -> None:
        self._bars.console.print(_printable(text), style=style, soft_wrap=True)

    def update(self, stages: Mapping[str, tuple[float, int]]) -> None:
        for name, (done, total) in stages.items():
            if name not in self._tasks:
                self._tasks[name] = self._bars.add_task(name, total=total)
            self._bars.update(self._tasks[name], completed=done, total=total)
        if self._bars.console.is_terminal:
            self._bars.start()
        elif time.monotonic() - self._logged > LOG_SECONDS:
            self._logged = time.monotonic()
            self.say(_progress_line(stages) + self._time_left())

    def _time_left(self) -> str:
        """Nothing, while a stage has finished too few tasks for its pace to be known."""
        going = [task for task in self._bars.tasks if not task.finished]
        if not going or min(task.completed for task in going) < PACED_TASKS:
            return ""
        left = max(task.time_remaining or 0 for task in going)
        return f"; about {left:,.0f} s left" if left else ""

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
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for name in header:
        table.add_column(name, justify="right", overflow="fold", no_wrap=name == "Name")
    for row in rows:
        table.add_row(*map(_printable, row))
    say(f"\n{title}", "bold")
    _console().print(table)


def _number(value: float, form: str = ",.0f") -> str:
    return "–" if value is None or value != value else format(value, form)


def show_finding(found: "Finding", *, with_case: bool = True) -> None:
    from massdist.views.markup import cell_text, heading

    title = found.title + f" · {found.case}" * bool(with_case and found.case)
    if found.table.empty:
        say(f"\n{title}", "bold")
    else:
        rows = (
            [cell_text(*cell) for cell in row.items()] for row in found.table.to_dict("records")
        )
        _show_table(title, list(map(heading, found.table)), rows)
    for note in (*found.notes, *found.advice):
        say(note)


def show_checks(rows: list[dict[str, Any]]) -> None:
    """Those that `inspect` could make."""
    import pandas as pd

    from massdist.views import findings

    if rows:
        show_finding(findings.check_table(pd.DataFrame(rows), "Checks that need no map"))


def _show_noisy(run: "Run", case: str, *, briefly: bool) -> None:
    from massdist.views import choices, findings, halo_findings

    word, reasons = findings.verdict(run, case)
    if word:
        name = "Verdict" if len(choices.mapped_cases(run)) == 1 else f"Verdict for {case}"
        say(f"\n{name}: {word}", f"bold {VERDICT_COLOURS[word]}")
        say(reasons)
    if word and not briefly:
        for found in (
            *halo_findings.clusters(run, case, SHOWN_HALOS),
            *findings.checks(run, case),
            findings.catalogue(run, case, SHOWN_PEAKS),
            *findings.asked_positions(run, case),
            *findings.counts(run, case),
        ):
            show_finding(found, with_case=False)  # the verdict has named it


def _show_failures(patches: "pd.DataFrame") -> None:
    failed = patches[patches["status"] == "failed"]
    for row in failed.head(SHOWN_FAILURES).itertuples():
        say(f"Patch {row.patch}, case {row.case} failed: {row.error}", "red")
    if len(failed) > SHOWN_FAILURES:
        say(f"The patches table lists {len(failed) - SHOWN_FAILURES:,} more failures.", "red")


def show_summary(run: "Run") -> None:
    from massdist.store.run import case_records
    from massdist.views import choices, findings

    patches, locations = run.table("patches"), run.table("locations")
    noisy = choices.noisy_cases(run)
    for number, case in enumerate(noisy):
        _show_noisy(run, case, briefly=number >= SHOWN_CASES or case_records(run)[case].is_bin)
    for case in (case for case in choices.mapped_cases(run) if case not in noisy):
        if findings.verdict(run, case)[0] == "suspect":  # which explains its labels
            _show_noisy(run, case, briefly=True)
        for found in findings.counts(run, case):
            show_finding(found)
    say("")
    done, record = patches[patches["status"] == "done"], run.record
    number, area = done["patch"].nunique(), done.groupby("patch")["area_deg2"].max().sum()
    facts = {"Mapped": f"{number:,} patch{'es' * (number != 1)}"}
    facts["Mapped"] += f", {area:{',.0f' if area >= 100 else '.3g'}} deg²" if area else ""
    widest = choices.best_regions(
        locations[locations["confidence"] == locations["confidence"].max()]
    )
    regions = [
        f"{rows['physical'].sum():,} of {len(rows):,} features physical (hpd)"
        if method == "hpd"
        else f"{len(rows):,} ({method})"
        for method, rows in widest.groupby("method")
    ]
    facts |= {"Regions": "; ".join(regions)} if regions else {}
    if statistics := len(run.table("survey_statistics")):
        facts["Statistics"] = f"{statistics:,} numbers. To compare with simulations: massdist mocks"
    computed, reused = (sum(record[name].values()) for name in ("computed", "reused"))
    facts["Work"] = f"{computed:,} tasks computed, {reused:,} reused"
    facts["Results"] = f"{redact(run.path)} (report.html, peak_counts.png, tables/)"
    facts["To explore"] = f"massdist dashboard {shlex.quote(redact(run.path))} --open"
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
    if len(sets := run.table("mock_sets")):
        listed = [f"{row.set} ({row.mocks:,}{', stale' * row.stale})" for row in sets.itertuples()]
        more = f" and {len(listed) - SHOWN_SETS:,} more" * (len(listed) > SHOWN_SETS)
        facts["Mocks"] = ", ".join(listed[:SHOWN_SETS]) + more
    if len(constrained := run.table("constraints")):
        facts["Constrained"] = ", ".join(constrained.parameter)
    show_facts(facts, run.warnings)
    _show_failures(patches)


def show_calibration(run: "Run") -> None:
    forms = {
        "confidence": ".0%",
        "trials": ",",
        "independent": ",",
        "coverage": ".0%",
        "width": ".2f",
        "bias": ".2f",
    }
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
    if (run.table("calibration")["verdict"] == "inconclusive").any():
        say("`inconclusive`: a verdict needs about 70 independent trials. Raise --mocks.")


def show_selection(run: "Run") -> None:
    from massdist.views import cosmology_findings

    for found in cosmology_findings.selection(run):
        show_finding(found)


def show_mocks(run: "Run", names: list[str]) -> None:
    from massdist.views import cosmology_findings, findings

    if len(names) > 1:
        show_finding(cosmology_findings.design(run, names))
    else:  # whose origin has just been said
        show_finding(findings.mock_tests(run, names[0], with_origin=False))


def show_constraints(run: "Run") -> None:
    from massdist.views import cosmology_findings

    for found in cosmology_findings.constraints(run):
        show_finding(found)
    say(f"The corner plot is in {redact(run.path)}/report.html")
