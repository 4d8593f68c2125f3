"""The three nodes that only a replay has, and what starts all five."""
