"""The Quality dock."""
