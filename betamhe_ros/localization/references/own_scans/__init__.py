"""The recent scans of the vehicle itself: they tell how it moved, but not where it is."""
