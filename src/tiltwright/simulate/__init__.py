"""Tilt series with known truth, for the samples and the tests. Internal."""
