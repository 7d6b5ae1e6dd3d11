"""Reading what format 1 stored, in today's form. Nothing here writes.

Format 1 knew a case only by its name, and listed a job's products without their roles. Its sets of
mocks were rows of tables, with no record.
"""

import io
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from massdist.errors import RunError
from massdist.store.cases import Case, case_of_bins
from massdist.store.folder import Folder

# What a run of the first release holds, which listed no tables.
FIRST_TABLES = (
    "peak_counts",
    "survey_peak_counts",
    "peaks",
    "locations",
    "patches",
    "snr_counts",
    "survey_snr_counts",
    "count_covariance",
)
_ROLES = {"detect": "detections", "moments": "samples", "fieldpool": "field"}  # others: their kind


def _case(name: str, mock: dict[str, Any]) -> Case:
    for level in mock.get("snr_db") or [20.0]:
        if name == f"{level:g}dB":
            return Case(name, snr_db=level)
    for density in mock.get("galaxies_per_arcmin2", ()):
        if name == f"{density:g}gal":
            return Case(name, density=density, shape_noise=mock["shape_noise"])
    if name.startswith("z"):
        return case_of_bins(*(int(part[1:]) - 1 for part in name.split("+")))
    return Case(name)


def _job(stored: dict[str, Any]) -> dict[str, Any]:
    by_kind = {key.partition("/")[0]: key for key in stored.get("maps") or ()}
    products = {_ROLES.get(kind, kind): key for kind, key in by_kind.items()}
    return stored | {"products": products} if products else stored


def upgraded_manifest(stored: dict[str, Any]) -> dict[str, Any]:
    """The content of a `run.json` or `progress.json`, as today's format has it."""
    jobs, mock = stored.get("jobs", []), stored["settings"].get("mock", {})
    names = dict.fromkeys(job["case"] for job in jobs)
    return stored | {
        "cases": [vars(_case(name, mock)) for name in names],
        "jobs": [_job(job) for job in jobs],
        "survey_products": {
            case: {"sphere": key} for case, key in stored.get("sky_maps", {}).items()
        },
        "tables": stored.get("tables", list(FIRST_TABLES)),
    }


def set_sizes(folder: Folder) -> dict[str, int]:
    """The number of mocks in each set, by its name."""
    if (data := folder.read("tables/mock_tests.parquet")) is None:
        return {}
    try:
        rows = pq.read_table(io.BytesIO(data), columns=["set", "mocks"]).to_pylist()
    except (pa.ArrowInvalid, OSError) as error:
        raise RunError(
            f"{folder}: the table mock_tests is damaged. Delete tables/mock_tests.parquet, and "
            "make the mocks again"
        ) from error
    return {row["set"]: row["mocks"] for row in rows}
