"""Linear maps of the shear, their noise, and what is measured in them."""
