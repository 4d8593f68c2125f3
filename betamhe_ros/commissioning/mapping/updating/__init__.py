"""The new map against a given one: its frame, its ids, and what has changed."""
