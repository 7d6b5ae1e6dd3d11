"""Arrays in, arrays out. Maps are [row, col] = [y, x], periodic, with lengths in pixels."""
