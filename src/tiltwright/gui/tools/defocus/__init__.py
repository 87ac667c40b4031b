"""Measuring the defocus."""
