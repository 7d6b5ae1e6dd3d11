"""Forward mocks: simulated skies put through a run's own galaxies and statistics."""
