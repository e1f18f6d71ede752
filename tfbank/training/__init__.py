"""From paired recordings to clusters and a model, one recording in memory at a time."""
