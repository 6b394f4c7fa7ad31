"""From design weights to final weights: a plan for each step, and the weighting under way."""
