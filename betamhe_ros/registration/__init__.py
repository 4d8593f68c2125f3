"""Planar geometry, and laying scans and point patterns on each other or on a map."""
