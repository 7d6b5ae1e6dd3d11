"""Tests of the shear for what lensing cannot make. Patches give sums, which add over a survey."""
