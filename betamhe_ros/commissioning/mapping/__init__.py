"""A map of landmarks and walls, from recorded drives."""
