"""The incident recorder, which saves the last inputs as a bag when the pose goes wrong."""
