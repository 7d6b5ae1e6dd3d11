"""The n(z) that the run took for its sources."""
