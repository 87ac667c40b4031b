"""From aligned views to a volume. Internal."""
