"""What is said and written about a result."""
