"""The paper's bounds on the MAP's peak counts."""
