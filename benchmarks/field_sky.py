"""True counts over Takahashi's ray-traced sky, through the whole pipeline."""

import tempfile

import massdist as md
from benchmarks.mocks import public_file

SETTINGS = {
    "patches.nside": 1,
    "mock.galaxies_per_arcmin2": 30,
    "peaks.smoothing_arcmin": 90,
    "field.enabled": True,
    "peaks.confidence": [0.99],
    "peaks.bounds": False,
    "locations.methods": [],
    "sphere.nside": 0,
}

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        run = md.run(public_file("takahashi_full_sky.fits"), folder, settings=SETTINGS)
        print(*run.record["notes"], sep="\n")
        columns = ["case", "threshold", "lower", "count", "upper", "true_count", "label"]
        print(run.table("survey_field_counts")[columns].to_string())
