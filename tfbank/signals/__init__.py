"""From raw samples to clean waves, beats with reasons, and a PPG paired with its pressure."""
