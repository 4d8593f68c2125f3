"""Choosing β and the horizon from recorded drives, with or without ground truth."""
