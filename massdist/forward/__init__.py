"""A sky, seen as the survey sees it. No other package turns a map into data.

`skies` lays a sky over a patch, which gives a `Lensing`. `galaxies` and `pixels` then add the
survey's own noise. `mocks`, `calibrate` and the `[mock]` cases are all made of those steps.
"""
