"""Natural markers: compact features of the specimen, fitted together with the refinement and any other tracks.

docs/methods/markers.md gives the model. Internal.
"""
