"""Making gridded data fit for inference: its footprint, gaps and noise."""
