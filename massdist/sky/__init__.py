"""The sphere: HEALPix, patches and their projection. Angles are in degrees unless named."""
