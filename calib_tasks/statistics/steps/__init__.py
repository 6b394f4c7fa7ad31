"""The weighting steps. Each has a forward pass and its derivative."""
