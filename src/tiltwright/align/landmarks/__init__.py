"""Landmarks: four sources of tracks, and the one fit that turns tracks into an alignment. Internal."""
