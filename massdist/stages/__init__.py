"""A run from top to bottom. Start at `survey.py`."""
