"""Which halos the catalogue of peaks finds, measured on the mocks of `calibrate`."""
