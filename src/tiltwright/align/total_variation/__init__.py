"""Refinement for a few solid bodies in empty space: the geometry under which their volume is simplest.

docs/auto.md#the-refinement gives the model. Internal.
"""
