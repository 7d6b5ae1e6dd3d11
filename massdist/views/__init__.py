"""What people see. Every view is built on `open_run` alone."""
