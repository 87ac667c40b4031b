"""Refinement for a few solid bodies in empty space: the geometry under which their volume is simplest.

docs/methods/solids.md gives the model. Internal.
"""
