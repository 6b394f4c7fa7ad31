"""From final weights to estimates with standard errors and intervals."""
