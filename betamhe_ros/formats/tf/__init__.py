"""TF, for the nodes and the replay alike: one buffer, and what the vehicle's frames tell."""
