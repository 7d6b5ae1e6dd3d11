"""What `massdist calibrate` measures, from the tables of the other analyses."""
