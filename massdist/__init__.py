"""Dark-matter maps, peak counts and peak positions from weak-lensing shear, with uncertainties."""

__version__ = "0.1.0"
