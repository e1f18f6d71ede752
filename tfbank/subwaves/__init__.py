"""From a recorded signal to the subwaves of its beats, by way of the `decomposition` package."""
