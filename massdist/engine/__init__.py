"""Tasks, jobs, the runner, workers and clusters. It knows no lensing."""
