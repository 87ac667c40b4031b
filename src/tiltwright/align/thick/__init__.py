"""Specimens that fill the view and are as deep as they are wide, as in an interior scan (docs/methods/deep.md)."""
