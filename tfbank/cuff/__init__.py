"""Cuff readings: their rules, their tables, what they say of shape, and simulated ones."""
