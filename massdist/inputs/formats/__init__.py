"""One module per file format. They find tables and images, and know nothing of lensing."""
