"""What the user is told about a new map."""
