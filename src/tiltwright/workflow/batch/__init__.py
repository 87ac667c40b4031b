"""Many series, each treated alike."""
