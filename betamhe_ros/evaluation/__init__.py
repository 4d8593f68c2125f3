"""Replay, scores and the comparison of estimators."""
