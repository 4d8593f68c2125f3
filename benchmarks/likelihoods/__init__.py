"""Fits the likelihoods by which places on a grid are judged, on the simulator's own sites."""
