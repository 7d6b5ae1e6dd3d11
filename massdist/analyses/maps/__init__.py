"""Each patch's MAP, and how later tasks get it back."""
