"""Data vectors, their covariances, and the constraints that mocks give them; on arrays."""
