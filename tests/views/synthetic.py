"""A run folder of any size, written straight to the store. Its numbers mean nothing.

The convergence is a known function of direction, so that a view can be checked against the sky.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa

from massdist.sky import healpix
from massdist.sky.grids import SkyGrid, all_vectors, sky_positions
from massdist.sky.patches import square_of
from massdist.store import tables
from massdist.store.cases import OBSERVED
from massdist.store.folder import Folder
from massdist.store.keys import product_key
from massdist.store.known_tables import known_tables, table_named
from massdist.store.manifest import Manifest, write_finished
from massdist.store.maps import save_maps
from massdist.store.products import Products

THRESHOLDS = np.arange(2, 8, 0.25)
SETTINGS = {"peaks": {"unit": "sigma", "snr_floor": 3.0}, "posterior": {"samples": 0}}
HOSTILE = '=1+1 <script>alert("é")</script> $\\frac$\nnext line'


def kappa_at(vectors):
    x, y, z = np.moveaxis(vectors, -1, 0)
    return 0.02 * (np.sin(5 * x + 1) + np.sin(7 * y + 2) + np.sin(4 * z))


def _bounds(scale):
    count = np.rint(scale * np.exp(2 - THRESHOLDS)).astype(int)
    same = {"method": "hpd", "confidence": 0.99, "upper_clipped": False}
    return {name: [value] * count.size for name, value in same.items()} | {
        "threshold": THRESHOLDS,
        "count": count,
        "lower": count // 2,
        "upper": 2 * count + 1,
        "lower_clipped": count < 2,
        "label": np.where(count < 2, "upper limit", "conservative"),
    }


def _patch(products, nside, patch, case, pixels, peaks):
    """Its job, and its rows of each table."""
    square, rng = square_of(nside, patch, "cover"), np.random.default_rng(patch)
    grid = SkyGrid(
        square.ra, square.dec, square.angle, 1.2 * square.side_arcmin / pixels, (pixels, pixels)
    )
    vectors = all_vectors(grid)
    kappa, owned = kappa_at(vectors), healpix.pixel_of(nside, vectors) == patch
    e_mode, b_mode = 0.01 * rng.standard_normal((2, pixels, pixels))
    maps = {
        "kappa": kappa,
        "kappa_ks_smooth": kappa + e_mode,
        "kappa_b_smooth": b_mode,
        "snr": 100 * (kappa + e_mode),
        "owned": owned,
        "observed": np.ones_like(owned),
    }
    key = product_key("grid", f"{patch}-{case}")
    save_maps(products, key, {"wcs": grid.wcs}, maps)
    points = rng.choice(np.argwhere(owned), peaks).astype(float)
    ra, dec = sky_positions(grid, points)
    found = {"ra": ra, "dec": dec, "row": points[:, 0], "col": points[:, 1]}
    ring = points[0] + [(0, 2), (2, 0), (0, -2), (-2, 0)]
    contours = zip(found, (*sky_positions(grid, ring), *ring.T), strict=True)
    region = {"feature": 0, "method": "bootstrap", "confidence": 0.99, "label": "uncalibrated"}
    region |= {name: values[0] for name, values in found.items()}
    region |= {f"contour_{name}": values for name, values in contours}
    job = {
        "status": "done",
        "products": {"grid": key},
        "ra": grid.ra,
        "dec": grid.dec,
        "prior": "invariant",
        "pixel_arcmin": grid.pixel_arcmin,
        "smoothing_arcmin": 2 * grid.pixel_arcmin,
        "area_deg2": healpix.pixel_area(nside),
        "detections": peaks,
        "noise": rng.uniform(1, 2),
    }
    return job, {
        "peaks": found | {"snr": 3 + rng.exponential(1, peaks), "kappa": rng.uniform(0, 1, peaks)},
        "peak_counts": _bounds(peaks),
        "locations": {name: [value] for name, value in region.items()},
    }


def write_run(
    path: Path,
    *,
    nside: int,
    patches: Sequence[int],
    pixels: int = 32,
    peaks: int = 40,
    errors: dict[int, str] | None = None,
    words: str | None = None,
) -> Manifest:
    """A finished run with `peaks` in each patch. Those in `errors` failed.

    `words` stand wherever a user's own text can: in a warning, a note, a setting and a file name.
    """
    folder, errors, jobs = Folder.at(path), errors or {}, []
    folder.claim()
    case = "observed"
    parts = {n: [tables.from_columns(t, {})] for n, t in known_tables().items() if not t.later}

    def add(name, columns, **same):
        rows = len(next(iter(columns.values())))
        repeated = {key: [value] * rows for key, value in (same | {"case": case}).items()}
        parts[name].append(tables.from_columns(table_named(name), columns | repeated))

    for patch in patches:
        job, rows = {"status": "failed", "error": errors.get(patch)}, {}
        if patch not in errors:
            job, rows = _patch(Products(folder), nside, patch, case, pixels, peaks)
        jobs.append(job | {"patch": patch, "case": case})
        for name, columns in rows.items():
            add(name, columns, patch=patch)
    if done := len(jobs) - len(errors):
        area = done * healpix.pixel_area(nside)
        add(
            "survey_peak_counts",
            _bounds(peaks * done),
            patches=done,
            area_deg2=area,
            partial=bool(errors),
        )
    parts["patches"] = [tables.from_rows(table_named("patches"), jobs)]
    for name, pieces in parts.items():
        tables.write_table(folder, table_named(name), pa.concat_tables(pieces), [OBSERVED])
    state = "partial" if errors else "done"
    manifest = Manifest("2030-01-01T00:00:00Z", SETTINGS, {}, state, nside=nside, jobs=jobs)
    manifest.cases, manifest.tables = [OBSERVED], list(parts)
    if words:
        manifest.warnings, manifest.notes, manifest.inputs = [words], [words], {words: "0"}
        manifest.settings = SETTINGS | {"input": {"columns": {"ra": words}}}
    write_finished(folder, manifest)
    return manifest
