"""The napari plugin. Internal."""
