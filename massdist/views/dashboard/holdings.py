"""What the sky shows of one case, read once and shared by all who have the page open."""

from functools import cached_property

import numpy as np
import pandas as pd

from massdist.sky.healpix import Floats
from massdist.store.run import Run, patch_maps
from massdist.views import choices
from massdist.views.atlas import Atlas
from massdist.views.dashboard.viewport import Shape, Viewport, fitted
from massdist.views.figures import images

BY_PATCH = {"detections": "Peaks in each patch", "noise": "Noise of each patch"}
LOADING_SECONDS, SAME_PEAK_PIXELS = 5.0, 4


class Holdings:
    def __init__(self, run: Run, case: str) -> None:
        self.atlas = Atlas(run, case, forgiving=True)

    def load(self) -> None:
        """The catalogue, and as much of the first view as a few seconds allow."""
        _ = self.peak_vectors, self.by_height, self.region_vectors
        view = self.whole()
        vectors = view.vectors(*np.indices(view.shape, sparse=True))
        on_sky = vectors[np.isfinite(vectors[..., 0])]
        self.atlas.sample(next(iter(self.layers)), on_sky, view.pixel_arcmin, LOADING_SECONDS)

    @cached_property
    def layers(self) -> dict[str, str]:
        """Their titles, the best map first."""
        run, case = self.atlas.run, self.atlas.case
        held = patch_maps(run, self.atlas.example, case, None)
        known = dict.fromkeys([choices.best_map(run, case), *choices.LAYERS])
        titles = {name: choices.LAYERS[name] for name in known if name in held}
        titles |= {n: f"S/N of {n[4:].replace('_', ':')}" for n in held if n.startswith("snr_")}
        return titles | (BY_PATCH if self.atlas.nside else {})

    def limits(self, layer: str) -> tuple[float, float]:
        if layer not in BY_PATCH:
            return self.atlas.limits(layer)
        low, high = images.limits(layer, self.atlas.done[layer].to_numpy(float, na_value=np.nan))
        return float(low), float(high)

    def sample(
        self, layer: str, vectors: Floats, arcmin: float, seconds: float
    ) -> tuple[np.ndarray, int]:
        if layer not in BY_PATCH:
            return self.atlas.sample(layer, vectors, arcmin, seconds)
        values = self.atlas.done[layer].reindex(self.atlas.owners(vectors))
        return values.to_numpy("f4", na_value=np.nan), 0

    def whole(self, shape: Shape = Viewport.shape) -> Viewport:
        """Fitted to the data."""
        return fitted(self.atlas.outline, shape)

    @cached_property
    def peaks(self) -> pd.DataFrame:
        peaks = self.atlas.run.table("peaks", case=self.atlas.case)
        if peaks.name.isna().all():  # as in a run of the first release
            peaks["name"] = "Peak " + (peaks.index + 1).astype(str)
        return peaks

    @cached_property
    def by_height(self) -> np.ndarray:
        return np.argsort(-self.peaks.snr.to_numpy(), kind="stable")

    @cached_property
    def peak_vectors(self) -> Floats:
        return self.atlas.directions_of(self.peaks)

    @cached_property
    def regions(self) -> pd.DataFrame:
        best = choices.best_regions(self.atlas.run.table("locations", case=self.atlas.case))
        best = best[best.label != "vacuous"].reset_index(drop=True)
        if best.name.isna().all():  # the first release numbered a patch's peaks, highest first
            ranked = self.peaks.assign(feature=self.peaks.groupby("patch").cumcount())
            names = best[["patch", "feature"]].merge(ranked, how="left")
            near = np.hypot(names.row - best.row, names.col - best.col) < SAME_PEAK_PIXELS
            best["name"] = names.name.where(near)
        return best

    @cached_property
    def region_vectors(self) -> Floats:
        return self.atlas.directions_of(self.regions)
