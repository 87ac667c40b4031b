"""Aligning by the outline."""
