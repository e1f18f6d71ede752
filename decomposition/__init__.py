"""Model pulse beats as sums of subwaves."""
