"""Scripts that measure what the docs state. Run each as `python -m benchmarks.NAME`."""
