"""Where the vehicle was at each scan, well enough for the adjustment to start from."""
