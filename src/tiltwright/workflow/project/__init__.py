"""A series with its history: the steps that extend it, and the files that keep it."""
