"""A small survey that uses every analysis, and all the commands that build on its run."""

import warnings

import massdist as md
from tests.runs import galaxies, write

CENTRE = 45.35, 3.3  # where patches meet
SETTINGS = {
    "patches.nside": 64,
    "patches.pixel_arcmin": 2.5,
    "peaks.smoothing_arcmin": 3.0,
    "peaks.thresholds": [2],
    "peaks.snr_floor": 1,
    "locations.features": 1,
    "locations.methods": ["field"],
    "field.enabled": True,
    "field.samples": 20,
    "sphere.nside": 256,
    "redshift.column": "z",
    "redshift.edges": [0, 0.9, 9],
    "clusters.known": [[*CENTRE, 0.3]],
    "checks.columns": ["airmass"],
    "statistics.filters": "schneider:10",
    "statistics.measures": "peaks",
    "statistics.edges": [0, 1.5, 9],
    "statistics.rotations": 2,
}
RANGES = {"sigma_8": (0.5, 1.2)}
COMMANDS = ("run", "calibrate", "design", "constrain")
FILLED_TABLES = (
    *("checks", "field_bins", "halos", "profiles", "locations", "survey_statistics"),
    *("calibration", "selection", "mock_statistics", "constraints", "chains"),
)


def write_catalogue(path):
    cluster = {"mass": 1e15, "z": 0.3}
    table = galaxies(*CENTRE, side=0.4, density=30, clusters=[cluster], redshifts=True)
    return write(path, table.assign(airmass=1 + table.index % 7 / 10))


def perform(command, source, out, cluster, *, prefect=False):
    """One of `COMMANDS`. Its warnings stay in the run."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        if command == "run":
            return md.run(source, out, settings=SETTINGS | cluster, prefect=prefect)
        if command == "calibrate":
            return md.calibrate(out, mocks=2, settings=cluster, prefect=prefect)
        if command == "design":
            return md.mocks(out, count=20, vary=RANGES, sets=4, settings=cluster, prefect=prefect)
        return md.constrain(out, prefect=prefect)


def assert_filled(found):
    assert [name for name in FILLED_TABLES if found.table(name).empty] == []
