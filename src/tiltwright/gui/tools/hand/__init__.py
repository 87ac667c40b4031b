"""Correcting views, the axis and the part in use by hand."""
