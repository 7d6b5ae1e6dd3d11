"""The priors, their weights, and the solvers that find the MAP under each."""
