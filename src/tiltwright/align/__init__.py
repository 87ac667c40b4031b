"""The alignment methods. Internal."""
