"""Natural markers: compact features of the specimen, fitted together with the refinement and any other tracks.

docs/auto.md#fiducials gives the model. Internal.
"""
