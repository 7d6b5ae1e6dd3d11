"""`peak_counts.png`: a run's findings as one picture, in the report's order."""

import textwrap

from matplotlib.figure import Figure

from massdist.store.run import Run
from massdist.views import choices, findings, halo_findings
from massdist.views.atlas import Atlas
from massdist.views.figures import canvas
from massdist.views.figures.counts import leading_image
from massdist.views.figures.sky import layers_figure
from massdist.views.markup import cell_text, heading

TOP_PEAKS, MOST_CASES = 5, 6
WIDTH, LINE = 10.0, 0.21  # inches


def _words(run: Run, case: str) -> Figure:
    word, reasons = findings.verdict(run, case)
    found = findings.catalogue(run, case, TOP_PEAKS)
    if len(run.table("halos")) and (leading := halo_findings.clusters(run, case, TOP_PEAKS)):
        found = leading[0]
    records = found.table.to_dict("records")
    columns = [
        [heading(name), *(cell_text(name, row[name]) for row in records)] for name in found.table
    ]
    padded = [[cell.rjust(max(map(len, own))) for cell in own] for own in columns if records]
    plain, bold, fixed = {}, {"weight": "bold"}, {"family": "monospace"}  # type: ignore[var-annotated]
    lines = [
        (f"Verdict for {case}: {word}", bold),
        *((line, plain) for line in textwrap.wrap(reasons, 130)),
    ]
    lines += [
        ("", plain),
        (found.title, bold),
        *(("   ".join(row), fixed) for row in zip(*padded, strict=True)),
    ]
    lines += [(line, plain) for note in found.notes for line in textwrap.wrap(note, 130)]
    figure, (axes,) = canvas.panels(1, 1, (WIDTH, LINE * len(lines)), (0.4, 0.05, 0.1, 0.2))
    axes.set(ylim=(len(lines), 0), frame_on=False, xticks=[], yticks=[])
    for number, (text, style) in enumerate(lines):
        axes.text(
            0,
            number,
            text,
            va="top",
            size=canvas.NORMAL,
            color=canvas.INK,
            parse_math=False,
            **style,
        )
    return figure


def overview_png(run: Run) -> bytes:
    """Clean mocks get the paper's curves alone."""
    for case in choices.noisy_cases(run):
        if choices.showpiece(run, case) is not None:
            maps = layers_figure(Atlas(run, case), [choices.best_map(run, case), "snr"])
            parts = [*map(canvas.image_of, (_words(run, case), maps)), leading_image(run, case)]
            break
    else:
        parts = [leading_image(run, case) for case in choices.mapped_cases(run)[:MOST_CASES]]
    nothing = canvas.message("There are no peak counts: the run has not finished.")
    return canvas.png_of(canvas.stacked(parts or [canvas.image_of(nothing)]))
