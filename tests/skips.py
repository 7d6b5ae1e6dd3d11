"""A pytest plugin by which a test fails if it skips for something that the machine should have.

It acts only if MASSDIST_LACKING is set, as `.ci/run` does. That lists, between commas, the words
that may stand in the reason for a skip.
"""

import os

import pytest


def _judged(report):
    lacking = os.environ.get("MASSDIST_LACKING")
    if lacking is None or not report.skipped or hasattr(report, "wasxfail"):
        return report
    reason = report.longrepr[2]
    if not any(words in reason for words in lacking.split(",") if words):
        report.outcome = "failed"
        report.longrepr = f"{reason}\nNo test may skip for that on this machine."
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _judged((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _judged((yield))
