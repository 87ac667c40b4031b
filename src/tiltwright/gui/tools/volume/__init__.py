"""Making and measuring volumes."""
