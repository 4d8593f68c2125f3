"""What to localize against: landmarks, an occupancy grid, and recent scans."""
