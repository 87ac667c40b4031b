"""Specimens that fill the view and are as deep as they are wide, as in an interior scan (docs/auto.md#the-start)."""
