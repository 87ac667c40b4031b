"""Alignment by the centres of mass of many slices (docs/methods.md#mass). Internal."""
