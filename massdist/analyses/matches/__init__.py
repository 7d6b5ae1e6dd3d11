"""Peaks matched with known objects."""
