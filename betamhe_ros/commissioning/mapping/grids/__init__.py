"""Occupancy grids from scans at known poses: a new one, or an old one refreshed."""
