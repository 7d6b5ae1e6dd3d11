"""Seeded skies, fields and catalogues with a known truth."""
