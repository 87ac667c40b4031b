"""The readers, writers and samples that napari's File menu offers."""
