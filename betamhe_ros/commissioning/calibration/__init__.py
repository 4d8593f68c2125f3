"""Fits a vehicle's timing, mounting, odometry and noise, and its map, to recorded drives."""
