"""Local motion: a smooth deformation of the specimen, fitted to its markers (docs/methods/local.md)."""
