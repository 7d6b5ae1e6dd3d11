"""The demonstrations: the paper's analysis of a simulated sky, and a small noisy survey."""

import tempfile
from pathlib import Path
from string import ascii_uppercase

import numpy as np
import pandas as pd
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
from massdist.views.findings import Finding
from massdist.views.halo_findings import MASS_UNIT, mass_text

SKY_SETTINGS = {"patches.nside": 1, "patches.pixels": 256, "mock.snr_db": [20, 25, 30]}
SURVEY_SETTINGS = {
    "patches.nside": 16,
    "sphere.nside": 256,
    "input.reduced_shear": True,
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


def _planted(survey: SimulatedSurvey) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "name": f"Cluster {letter}",
            "ra": each.ra,
            "dec": each.dec,
            "z": each.halo.z,
            "planted": each.halo.mass,
        }
        for letter, each in zip(ascii_uppercase, survey.clusters, strict=False)
    )


def demo_clusters(out: str, survey: SimulatedSurvey) -> str:
    """Their places and redshifts, as an optical catalogue would give them, but not their masses."""
    listed = _planted(survey).drop(columns="planted").to_csv(index=False)
    return Folder.at(out).keep("demo_clusters", ".csv", listed.encode())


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


def _counts_against_truth(run: Run, survey: SimulatedSurvey) -> list[Finding]:
    counts = run.table("survey_field_counts", case="observed")
    if (counts := counts[counts.confidence == counts.confidence.max()]).empty:
        return []
    true_counts = _true_counts(run, survey, counts.threshold.to_numpy())
    confidence = percent(counts.confidence.max())
    table = pd.DataFrame(
        {
            "kappa_above": counts.threshold,
            "true_count": true_counts,
            f"{confidence} interval": [
                f"{c.lower:.0f} to {c.upper:.0f}" for c in counts.itertuples()
            ],
            "inside": (counts.lower <= true_counts) & (true_counts <= counts.upper),
        }
    )
    note = (
        f"{table.inside.sum()} of {len(table)} true counts lie inside their {confidence} intervals."
    )
    return [Finding("True and recovered peak counts", table, [note])]


def _masses_against_truth(run: Run, survey: SimulatedSurvey) -> list[Finding]:
    halos = _planted(survey).merge(run.table("halos").drop(columns=["ra", "dec", "z"]), on="name")
    if halos.empty or run.settings["clusters"]["mass"] != "200c":
        return []
    table = pd.DataFrame(
        {
            "name": halos.name,
            "z": halos.z,
            "planted": halos.planted / MASS_UNIT,
            "recovered": [*map(mass_text, halos.itertuples())],
            "inside": halos.planted.between(halos.mass_low, halos.mass_high),
            "label": halos.label,
        }
    )
    note = (
        f"{table.inside.sum()} of {len(table)} planted masses lie inside their 68% intervals, as "
        "about two in three should. Together, the recovered masses are "
        f"{halos.mass.sum() / halos.planted.sum():.2f} of the planted ones."
    )
    return [Finding("Planted and recovered masses (M200c, in 1e14 M☉)", table, [note])]


def against_truth(run: Run, survey: SimulatedSurvey) -> list[Finding]:
    """What only a simulation can tell."""
    return _counts_against_truth(run, survey) + _masses_against_truth(run, survey)
