"""Alignment by the outer contour of the specimen (docs/methods/contour.md). Internal."""
