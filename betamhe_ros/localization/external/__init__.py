"""Poses and positions that another system gives, such as tags, a radio or GNSS."""
