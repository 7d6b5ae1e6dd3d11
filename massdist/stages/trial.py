"""A look at the input that leaves nothing behind, for `plan` and `inspect`."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from massdist.analyses.setup import Setup
from massdist.inputs.catalogues.catalogue import Catalogue
from massdist.settings.cluster import ClusterSettings
from massdist.stages.lay_out import lay_out_patches
from massdist.stages.observer import Observer
from massdist.stages.read import Layers, read_layers
from massdist.stages.session import Session, compile_here, open_session
from massdist.survey.dataset import Dataset
from massdist.survey.gridding import gridding_request
from massdist.survey.layers import layers_under, merged_footprint
from massdist.survey.patches import Patch

KEPT_PARTS = 4  # about 8 million galaxies. The rest give only their footprint and totals


@dataclass(frozen=True)
class Trial:
    session: Session
    dataset: Dataset
    layers: Layers
    setups: list[Setup]
    masked_rows: int

    @property
    def cases(self) -> int:
        return len({setup.case for setup in self.setups})


@contextmanager
def open_trial(dataset: Dataset, observer: Observer, *, whole: bool = False) -> Iterator[Trial]:
    """Of a large catalogue, only the first rows are kept, unless `whole`."""
    with tempfile.TemporaryDirectory(prefix="massdist-") as folder:
        parts = sum(getattr(source, "parts", 1) for source in dataset.sources)
        cluster = ClusterSettings(workers=0 if parts <= KEPT_PARTS else None)
        config = dataset.config.model_copy(update={"output": folder, "cluster": cluster})
        with open_session(config, observer, recorded=False) as session:
            # Part of a map would look masked, and be solved the slow way.
            kept = KEPT_PARTS if isinstance(dataset.sources[0], Catalogue) and not whole else None
            layers = session.record.timed("read", lambda: read_layers(session, dataset, kept))
            session.workers.stop()
            compile_here(observer)
            laid_out = lay_out_patches(session, dataset, layers)
            yield Trial(session, dataset, layers, laid_out.setups, laid_out.masked_rows)


def fullest(trial: Trial, count: int) -> list[Patch]:
    """The patches that hold most of the rows that were kept."""
    patches = {setup.patch.index: setup.patch for setup in trial.setups}
    if (nside := trial.setups[0].patch.nside) is None:
        return list(patches.values())
    kept = merged_footprint(
        trial.session.products, replace(trial.layers.data, keys=trial.layers.whole)
    )
    indices = np.array(list(patches))
    rows = kept.rows_in(nside, indices)
    return [patches[index] for index in indices[np.argsort(-rows, kind="stable")[:count]].tolist()]


def trial_setup(trial: Trial, setup: Setup, patch: Patch) -> Setup:
    """One case's `setup`, moved to that patch of the rows that were kept."""
    products, layers, bins = trial.session.products, trial.layers, setup.case.bins
    data, mask = (
        layer and layers_under(products, layer, [patch])[0]
        for layer in (replace(layers.data, keys=layers.whole, chosen=bins), layers.mask)
    )
    assert data is not None
    return replace(
        setup,
        patch=patch,
        gridding=gridding_request(patch, data, mask, setup.smoothing, setup.config.input.denoise),
        positions=None,
        known=None,
        checked_maps=tuple(
            layers_under(products, each, [patch])[0] for each in layers.checked_maps
        ),
    )
