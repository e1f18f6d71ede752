"""Pulse wave analysis: the landmarks and indices of a whole recording."""
