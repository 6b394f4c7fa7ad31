"""Each recipe step as a plan: its statistics, and the words for what it finds."""
