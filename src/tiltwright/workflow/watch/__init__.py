"""Aligning during acquisition."""
