"""Flat and HEALPix maps of convergence or shear."""
