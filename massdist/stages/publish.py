"""The last stage: the plot and the report."""

from massdist.stages.observer import Observer
from massdist.store.run import Run, case_records, save_plot, save_report


def write_report(run: Run) -> None:
    """Write `report.html`. Drawing is loaded only here, as it takes a second."""
    from massdist.views.report import report_html

    save_report(run, report_html(run))


def publish_run(run: Run, observer: Observer) -> None:
    """Write the plot and the report, and show the observer the findings."""
    from massdist.views.figures.overview import overview_png

    plot = overview_png(run)
    save_plot(run, plot)
    write_report(run)
    announce(run, observer, plot)


def announce(run: Run, observer: Observer, plot: bytes | None) -> None:
    """With the table that says most at the run's noise."""
    noisy = all(case.is_noisy for case in case_records(run).values())
    observer.finished(run, "summary" if noisy else "survey_peak_counts", plot)
