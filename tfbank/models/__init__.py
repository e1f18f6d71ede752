"""All that a bank stores: clusters, the kinds of model, and the expected error."""
