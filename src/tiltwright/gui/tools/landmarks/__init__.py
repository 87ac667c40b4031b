"""Making and correcting tracks."""
