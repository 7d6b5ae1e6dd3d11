"""The second stage: from the layers to the list of jobs, one for each patch and case."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace

from massdist.analyses import all_analyses
from massdist.analyses.setup import Setup
from massdist.errors import InputError
from massdist.stages.costs import wanted
from massdist.stages.read import Layers
from massdist.stages.record import Record
from massdist.stages.session import Session
from massdist.store.cases import Case
from massdist.store.products import Products
from massdist.survey.cases import bin_cases, prior_kind
from massdist.survey.dataset import Dataset
from massdist.survey.gridding import gridding_request
from massdist.survey.known import known_by_patch
from massdist.survey.layers import Layer, layers_under
from massdist.survey.layout import Layout, lay_out, place_positions
from massdist.survey.tomography import tomography_of


@dataclass(frozen=True)
class LaidOut:
    """`setups` go by patch, and within a patch by case."""

    setups: list[Setup]
    masked_rows: int  # in patches that the mask removes whole


def lay_out_patches(session: Session, dataset: Dataset, layers: Layers) -> LaidOut:
    """Choose the patches, the pixels, the smoothing, and whatever else the settings left open."""
    config, record = dataset.config, session.record
    cases = dataset.cases + bin_cases(config, len(layers.data.bins))
    layout = lay_out(session.products, layers.data, layers.mask, config, cases)
    if dataset.spectrum and layout.patches[0].grid.pixel_arcmin is None:
        raise InputError("prior.power_spectrum needs the map's scale. Set input.pixel_arcmin")
    setups = _setups(session.products, dataset, layers, layout, cases)
    record.note(*layout.notes)
    if dataset.known:
        record.note(f"Known objects: {dataset.known.account}.")
    record.warn(*layout.warnings)
    record.manifest.cases = list(cases)
    _record_choices(record, layout, layers.data, setups[: len(cases)])
    setups = _with_choices(record, setups)
    if any(setup.case.is_union and not wanted(setup) for setup in setups[: len(cases)]):
        raise InputError(
            "unions of bins get only the statistics, and the field posterior where it samples the "
            "bins together. Set statistics.filters, or remove redshift.combine"
        )
    return LaidOut(setups, layout.masked_rows)


def _setups(
    products: Products, dataset: Dataset, layers: Layers, layout: Layout, cases: Sequence[Case]
) -> list[Setup]:
    config, patches = dataset.config, layout.patches
    features = config.locations.features
    positions = None if isinstance(features, int) else place_positions(layout, features)
    data = layers_under(products, layers.data, patches)
    masks = layers_under(products, layers.mask, patches) if layers.mask else [None] * len(patches)
    checked = [layers_under(products, layer, patches) for layer in layers.checked_maps]
    known = known_by_patch(dataset.known, patches) if dataset.known else [None] * len(patches)
    tomography, setups = tomography_of(layers.sources, config), []
    for number, (patch, own_data, own_mask) in enumerate(zip(patches, data, masks, strict=True)):
        smoothing = layout.smoothing / (patch.grid.pixel_arcmin or 1.0)
        griddings = {
            bins: gridding_request(
                patch, replace(own_data, chosen=bins), own_mask, smoothing, config.input.denoise
            )
            for bins in {case.bins for case in cases}
        }
        setups += [
            Setup(
                config=config,
                patch=patch,
                case=case,
                smoothing=smoothing,
                gridding=griddings[case.bins],
                spectrum=dataset.spectrum,
                positions=None if positions is None else positions.get(patch.index, {}),
                checked_maps=tuple(each[number] for each in checked),
                sources=layers.sources,
                tomography=tomography,
                known=known[number],
                filled=layout.filled.get(patch.index, 1.0),
            )
            for case in cases
        ]
    return setups


def _with_choices(record: Record, setups: list[Setup]) -> list[Setup]:
    """Let each analysis settle what its settings left open."""
    config = setups[0].config
    for analysis in all_analyses():
        chosen, notes = analysis.choose(setups)
        section = getattr(config, analysis.section).model_copy(update=chosen)
        config = config.model_copy(update={analysis.section: section})
        record.manifest.settings[analysis.section] |= json.loads(json.dumps(chosen))
        record.note(*notes)
    return [replace(setup, config=config) for setup in setups]


def _record_choices(record: Record, layout: Layout, data: Layer, setups: list[Setup]) -> None:
    """`setups` are those of one patch."""
    settings, config = record.manifest.settings, setups[0].config
    record.manifest.nside = layout.nside
    settings["peaks"]["smoothing_arcmin"] = layout.smoothing
    if data.form != "flat":
        settings["patches"] |= {"nside": layout.nside, "margin": layout.margin}
        if not config.patches.pixels:
            settings["patches"]["pixel_arcmin"] = layout.patches[0].grid.pixel_arcmin
    if data.calibration:
        settings["input"]["signs"] = list(data.calibration.signs)
    priors = {setup.case.name: prior_kind(config, setup.case) for setup in setups}
    listed = ", ".join(f"{case} ({prior} prior)" for case, prior in priors.items())
    if len(set(priors.values())) == 1:
        kind = settings["prior"]["kind"] = priors[setups[0].case.name]
        listed = f"{', '.join(priors)} ({kind} prior)"
    record.note(f"Case{'s' * (len(priors) > 1)}: {listed}.")
