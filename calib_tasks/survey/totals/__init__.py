"""Population totals: read from their layouts, matched to the sample's codes, and checked against each other."""
