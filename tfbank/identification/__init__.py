"""System identification. Nothing here knows of beats, clusters or banks."""
