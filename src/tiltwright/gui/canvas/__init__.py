"""What Tiltwright draws on napari's canvas."""
