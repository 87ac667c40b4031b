"""A window of its own for looking through volumes, and for comparing two."""
