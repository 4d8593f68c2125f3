"""What reaches the localizer: scans, motion, grids, and poses that a person gives."""
