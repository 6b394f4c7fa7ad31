"""Estimates over several samples of one survey: changes, averages and any other linear combination."""
