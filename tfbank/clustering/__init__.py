"""Sorting beat profiles into fuzzy clusters."""
