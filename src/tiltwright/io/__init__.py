"""One module per file format. Internal."""
