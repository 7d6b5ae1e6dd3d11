"""From the layers to the list of jobs: one for each patch and case."""

import numpy as np

from massdist.errors import InputError
from massdist.pipeline.dataset import Dataset
from massdist.pipeline.features import Point
from massdist.pipeline.gridding import grid_patch
from massdist.pipeline.jobs import Setup
from massdist.pipeline.layout import Layout, lay_out, layers_under
from massdist.pipeline.model import Layer, Patch, Task, task
from massdist.pipeline.reading import Layers
from massdist.pipeline.resources import task_bytes
from massdist.pipeline.session import Session
from massdist.sky import healpix


def gridding_task(
    patch: Patch, data: Layer, mask: Layer | None, smoothing: float, denoised: bool
) -> Task:
    # A convergence's footprint does not follow the smoothing, so changing that solves no new MAP.
    scale = smoothing if data.kind == "shear" else 1.0
    arguments = (patch, data, mask, scale, denoised)
    return task("grid", str(patch.index), grid_patch, *arguments, stage="maps", share=0.1)


def _positions(layout: Layout, given: tuple[Point, ...]) -> dict[int, dict[int, Point]]:
    """By patch and then by place in the list, each position as (row, col)."""
    by_index, found = {patch.index: patch for patch in layout.patches}, {}
    for number, point in enumerate(given):
        patch: Patch | None = layout.patches[0]
        if layout.patches[0].grid.wcs:
            if abs(point[1]) > 90:
                raise InputError(f"locations.features has a Dec of {point[1]}. Write [RA, Dec]")
            vector = healpix.unit_vectors(*point)
            patch = by_index.get(int(healpix.pixel_of(layout.nside, vector)) if layout.nside else 0)
            row, col = patch.grid.pixels(vector) if patch else (np.nan, np.nan)
            point = float(row), float(col)
        if patch and all(0 <= at <= n - 1 for at, n in zip(point, patch.grid.shape, strict=True)):
            found[number] = patch.index, point
    if given and not found:
        form = "[RA, Dec] in degrees" if layout.patches[0].grid.wcs else "[row, col]"
        raise InputError(
            f"no position in locations.features lies on the data. Write each as {form}"
        )
    grouped: dict[int, dict[int, Point]] = {}
    for number, (index, point) in found.items():
        grouped.setdefault(index, {})[number] = point
    return grouped


def largest_task(setups: list[Setup], masked: bool) -> float:
    """The memory, in bytes, that a worker needs."""
    return max(
        task_bytes(
            s.pixels,
            closed_form=s.solver.prior == "paper" and s.case.snr_db is not None and not masked,
        )
        for s in {(s.case, s.patch.grid.shape): s for s in setups}.values()
    )


def set_up(session: Session, dataset: Dataset, layers: Layers) -> list[Setup]:
    config, products = dataset.config, session.products
    layout = lay_out(products, layers.data, layers.mask, config, dataset.cases)
    patches, features = layout.patches, config.locations.features
    if dataset.spectrum and patches[0].grid.pixel_arcmin is None:
        raise InputError("prior.power_spectrum needs the map's scale. Set input.pixel_arcmin")
    positions = None if isinstance(features, int) else _positions(layout, features)
    data = layers_under(products, layers.data, patches)
    masks = layers_under(products, layers.mask, patches) if layers.mask else [None] * len(patches)
    setups = []
    for patch, own_data, own_mask in zip(patches, data, masks, strict=True):
        smoothing = layout.smoothing / (patch.grid.pixel_arcmin or 1.0)
        gridding = gridding_task(patch, own_data, own_mask, smoothing, config.input.denoise)
        points = None if positions is None else positions.get(patch.index, {})
        setups += [
            Setup(config, patch, case, smoothing, gridding, dataset.spectrum, points)
            for case in dataset.cases
        ]
    session.note(*layout.notes)
    session.warn(*layout.warnings)
    _record_choices(session, layout, layers.data, setups)
    return setups


def _record_choices(session: Session, layout: Layout, data: Layer, setups: list[Setup]) -> None:
    settings, session.manifest.nside = session.manifest.settings, layout.nside
    settings["peaks"]["smoothing_arcmin"] = layout.smoothing
    if data.form != "flat":
        settings["patches"]["nside"] = layout.nside
        if not session.config.patches.pixels:
            settings["patches"]["pixel_arcmin"] = layout.patches[0].grid.pixel_arcmin
    if data.calibration:
        settings["input"]["signs"] = list(data.calibration.signs)
    priors = {setup.case.name: setup.solver.prior for setup in setups[:100]}
    if len(set(priors.values())) == 1:
        settings["prior"]["kind"] = setups[0].solver.prior
    listed = ", ".join(f"{case} ({prior} prior)" for case, prior in priors.items())
    session.note(f"Case{'s' * (len(priors) > 1)}: {listed}.")
