"""Distances, source redshifts, halo profiles and the power of the sky. Units are Mpc and M☉."""
