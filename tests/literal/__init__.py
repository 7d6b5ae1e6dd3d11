"""Slow versions of each algorithm, written as the method reads. They import nothing of massdist."""
