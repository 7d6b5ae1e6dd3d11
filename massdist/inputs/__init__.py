"""Files in, clean arrays out: catalogues, HEALPix maps, flat maps and masks."""
