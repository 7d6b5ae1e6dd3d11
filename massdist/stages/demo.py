"""The demonstrations: the paper's analysis of a simulated sky, and a small noisy survey."""

import tempfile
from pathlib import Path

import numpy as np
from scipy.ndimage import map_coordinates

from massdist.forward.simulator.files import write_sky
from massdist.forward.simulator.survey import SimulatedSurvey
from massdist.inference import fourier
from massdist.inference.peaks import countable_pixels, counts_above
from massdist.inputs.catalogues.memory import parquet_bytes
from massdist.sky import healpix
from massdist.store.folder import Folder
from massdist.store.run import Run, patch_maps
from massdist.views.choices import finished_patches, percent
from massdist.views.findings import SECURE, Finding

SKY_SETTINGS = {"patches.nside": 1, "patches.pixels": 256, "mock.snr_db": [20, 25, 30]}
SURVEY_SETTINGS = {
    "patches.nside": 16,
    "sphere.nside": 256,
    "peaks.bounds": False,
    "redshift.column": "z",
    "redshift.edges": [0.0, 0.9, 6.0],
    "statistics.filters": ["crittenden:6"],
}


def demo_sky(out: str) -> str:
    """Simulate the sky into the run folder, unless it is there already, and say where it is."""
    with tempfile.TemporaryDirectory() as scratch:
        write_sky(path := Path(scratch, "sky.fits"))
        return Folder.at(out).keep("demo_sky", ".fits", path.read_bytes())


def demo_galaxies(out: str, survey: SimulatedSurvey) -> str:
    return Folder.at(out).keep("demo_galaxies", ".parquet", parquet_bytes(survey.galaxies))


def _true_counts(run: Run, survey: SimulatedSurvey, thresholds: np.ndarray) -> np.ndarray:
    """Counted as the posterior's samples are: on each patch's pixels, and from its own mean."""
    smoothing = run.settings["peaks"]["smoothing_arcmin"] / survey.grid.pixel_arcmin
    smoothed, counts = fourier.smooth(survey.kappa, smoothing), []
    for patch in finished_patches(run, "observed").patch:
        maps = patch_maps(run, patch, "observed", ["ra", "dec", "observed", "owned"])
        places = survey.grid.pixels(healpix.unit_vectors(maps["ra"], maps["dec"]))
        kappa = map_coordinates(smoothed, places, mode="grid-wrap")
        countable = countable_pixels(maps["observed"], maps["owned"])
        counts.append(
            counts_above(kappa - kappa.mean(where=maps["observed"]), countable, thresholds)
        )
    return np.sum(counts, axis=0)


def against_truth(run: Run, survey: SimulatedSurvey) -> Finding:
    peaks = run.table("peaks", case="observed")
    apart = 60 * healpix.separation(
        survey.clusters[:, None], healpix.unit_vectors(peaks.ra.to_numpy(), peaks.dec.to_numpy())
    )
    near = apart < (reach := run.settings["peaks"]["smoothing_arcmin"])
    clear = (near & (peaks.noise_peaks < SECURE).to_numpy()).any(axis=1).sum()
    notes = [
        f"{near.any(axis=1).sum()} of {len(near)} planted clusters were found within {reach:g}′, "
        f"and {clear} of them stand clear of the noise."
    ]
    counts = run.table("survey_field_counts", case="observed")
    counts = counts[counts.confidence == counts.confidence.max()]
    table = (
        counts[["threshold", "lower", "upper"]]
        .round({"lower": 0, "upper": 0})
        .rename(columns={"threshold": "kappa_above"})
    )
    if len(counts):
        table["true_count"] = _true_counts(run, survey, counts.threshold.to_numpy())
        table["inside"] = table.true_count.between(counts.lower, counts.upper)
        notes.append(
            f"{table.inside.sum()} of {len(table)} true counts lie inside their "
            f"{percent(counts.confidence.max())} intervals."
        )
    return Finding("Against the truth, which only a simulation knows", table, notes)
