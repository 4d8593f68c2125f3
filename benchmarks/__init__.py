"""Measurements too long or too noisy for a test: `make bench` and `make accuracy` run them."""
