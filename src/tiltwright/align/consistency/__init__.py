"""Consistency refinement: the geometry that makes the views most likely, with the volume integrated out.

docs/methods/consistency.md gives the model. Internal.
"""
