"""The masses and profiles of known objects and of peaks."""
