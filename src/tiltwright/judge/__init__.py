"""Judging any alignment of a series. docs/verdict.md says how, and what a verdict promises. Internal."""
