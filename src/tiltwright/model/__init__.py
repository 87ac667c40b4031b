"""Values that every other part shares. Internal."""
