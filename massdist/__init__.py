"""Dark-matter maps, peaks and cluster masses from weak-lensing shear, with uncertainties.

The names exported here are the public API. Every submodule is private.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Imported on first use, so that `massdist --help` need not load NumPy.
_EXPORTS = {
    "errors": ["CollapseError", "FolderInUseError", "InputError", "RunError"],
    "inference.filters.bootstrap": ["BootstrapLocation", "bootstrap_location"],
    "inference.hpd.count_bounds": ["PeakBounds", "bound_maps", "peak_bounds"],
    "inference.filters.smoothed_maps": ["SmoothedMaps"],
    "inference.hpd.physicality": ["Physicality", "physicality"],
    "inference.priors.fit": ["Fit"],
    "inference.hpd.local_intervals": ["local_intervals"],
    "inference.hpd.locations": ["Location", "locate"],
    "inference.posterior.field": ["FieldPosterior"],
    "inference.posterior.field_joint": ["JointPosterior"],
    "analyses.field.from_arrays": ["field_posterior"],
    "inference.posterior.field_counts": ["PeakCounts"],
    "inference.posterior.field_regions": ["FieldLocation"],
    "forward.pixels": ["mock_shear"],
    "inference.peaks": ["count_peaks"],
    "inference.priors.reconstruct": ["reconstruct"],
    "inference.posterior.sparse_samples": ["MixingWarning", "Samples", "sample_posterior"],
    "inference.shear": ["Shear", "kaiser_squires", "shear_from_convergence"],
    "api": [
        "calibrate",
        "constrain",
        "delete_mocks",
        "grid_catalogue",
        "mocks",
        "open_survey",
        "run",
    ],
    "forward.simulator.fields": ["simulate_field"],
    "forward.simulator.lensing_sky": ["LensingSky", "simulate_lensing"],
    "stages.grid": ["SkyShear"],
    "store.run": ["Run", "open_run"],
    "views.figures.counts": ["plot_counts"],
    "views.figures.locations": ["plot_locations"],
    "views.figures.patch": ["plot_patch"],
    "views.figures.sky": ["plot_sky"],
    "views.figures.statistics": ["plot_statistics"],
    "views.figures.halo_map": ["plot_cluster"],
    "views.figures.planes": ["plot_planes"],
    "views.figures.profile": ["plot_profile"],
    "physics.cosmology": ["Cosmology"],
    "physics.nfw": ["NFW"],
    "likelihood.vector": ["DataVector"],
    "likelihood.emulator": ["Emulator"],
    "likelihood.constraints": ["Constraints"],
    "views.figures.corner": ["plot_constraints"],
    "views.figures.selection": ["plot_selection"],
    "store.vectors": ["data_vector"],
    "forward.simulator.catalogues": ["simulate_catalogue"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'massdist' has no attribute {name!r}")
    return getattr(import_module(f"massdist.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
