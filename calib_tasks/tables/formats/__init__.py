"""A reader for each file format, and what they share: encodings, headers, notes and rows of sums."""
