"""Accuracy on whole recordings, each figure beside its target."""
