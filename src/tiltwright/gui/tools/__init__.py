"""The tools of the five stages."""
