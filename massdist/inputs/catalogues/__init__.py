"""Tables of galaxies: their columns, cuts, bins and calibration."""
