"""Local motion: a smooth deformation of the specimen, fitted to its markers (docs/auto.md#local-motion)."""
