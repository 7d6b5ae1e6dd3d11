"""Masks that are not read as plain maps: outlines, and HEALPix masks in tiles of bits."""
