"""The calibration step."""
