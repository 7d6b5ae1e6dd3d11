"""The tables of `massdist constrain`."""
