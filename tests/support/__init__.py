"""Helpers shared between test modules."""
