"""Data vectors and their covariances, on arrays."""
