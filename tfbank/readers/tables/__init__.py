"""From cells or bare arrays, whatever file they came from, to evenly sampled signals."""
