"""Samples from the posterior."""
