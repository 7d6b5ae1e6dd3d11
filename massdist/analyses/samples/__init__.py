"""Posterior samples under the MAP's own sparse prior: their peak counts, moments and level."""
