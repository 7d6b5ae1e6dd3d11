"""The second stage: from the layers to the list of jobs: one for each patch and case."""

import json
from dataclasses import replace

from massdist.analyses import ANALYSES
from massdist.analyses.base import Setup
from massdist.errors import InputError
from massdist.stages.read import Layers
from massdist.stages.session import Session
from massdist.survey.cases import bin_cases, prior_kind
from massdist.survey.dataset import Dataset
from massdist.survey.gridding import gridding_request
from massdist.survey.layers import Layer, layers_under
from massdist.survey.layout import Layout, lay_out, place_positions


def set_up(session: Session, dataset: Dataset, layers: Layers) -> list[Setup]:
    config, products = dataset.config, session.products
    cases = dataset.cases + bin_cases(config, len(layers.data.bins))
    layout = lay_out(products, layers.data, layers.mask, config, cases)
    patches, features = layout.patches, config.locations.features
    if dataset.spectrum and patches[0].grid.pixel_arcmin is None:
        raise InputError("prior.power_spectrum needs the map's scale. Set input.pixel_arcmin")
    positions = None if isinstance(features, int) else place_positions(layout, features)
    data = layers_under(products, layers.data, patches)
    masks = layers_under(products, layers.mask, patches) if layers.mask else [None] * len(patches)
    checked = [layers_under(products, layer, patches) for layer in layers.checked_maps]
    setups = []
    for patch, own_data, own_mask, *own_checked in zip(patches, data, masks, *checked, strict=True):
        smoothing = layout.smoothing / (patch.grid.pixel_arcmin or 1.0)
        points = None if positions is None else positions.get(patch.index, {})
        griddings = {
            bins: gridding_request(
                patch, replace(own_data, chosen=bins), own_mask, smoothing, config.input.denoise
            )
            for bins in {case.bins for case in cases}
        }
        setups += [
            Setup(
                config,
                patch,
                case,
                smoothing,
                griddings[case.bins],
                dataset.spectrum,
                points,
                tuple(own_checked),
                layout.filled.get(patch.index, 1.0),
            )
            for case in cases
        ]
    session.note(*layout.notes)
    session.warn(*layout.warnings)
    session.masked_rows = layout.masked_rows
    _record_choices(session, layout, layers.data, setups)
    return _with_choices(session, setups)


def _with_choices(session: Session, setups: list[Setup]) -> list[Setup]:
    """Let each analysis settle what its settings left open."""
    config = setups[0].config
    for analysis in ANALYSES:
        chosen, notes = analysis.choose(setups)
        section = getattr(config, analysis.section).model_copy(update=chosen)
        config = config.model_copy(update={analysis.section: section})
        session.manifest.settings[analysis.section] |= json.loads(json.dumps(chosen))
        session.note(*notes)
    return [replace(setup, config=config) for setup in setups]


def _record_choices(session: Session, layout: Layout, data: Layer, setups: list[Setup]) -> None:
    settings, session.manifest.nside = session.manifest.settings, layout.nside
    settings["peaks"]["smoothing_arcmin"] = layout.smoothing
    if data.form != "flat":
        settings["patches"] |= {"nside": layout.nside, "margin": layout.margin}
        if not session.config.patches.pixels:
            settings["patches"]["pixel_arcmin"] = layout.patches[0].grid.pixel_arcmin
    if data.calibration:
        settings["input"]["signs"] = list(data.calibration.signs)
    priors = {setup.case.name: prior_kind(setup.config, setup.case) for setup in setups[:100]}
    listed = ", ".join(f"{case} ({prior} prior)" for case, prior in priors.items())
    if len(set(priors.values())) == 1:
        kind = settings["prior"]["kind"] = priors[setups[0].case.name]
        listed = f"{', '.join(priors)} ({kind} prior)"
    session.note(f"Case{'s' * (len(priors) > 1)}: {listed}.")
