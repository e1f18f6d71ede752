"""What a study compares: baselines, banks and a user's own models, behind one protocol."""
