"""Alignment by the outer contour of the specimen (docs/methods.md#contour). Internal."""
