"""Consistency refinement: the geometry that makes the views most likely, with the volume integrated out.

docs/auto.md#the-refinement gives the model. Internal.
"""
