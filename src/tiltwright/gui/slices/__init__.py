"""The viewer of slices, small in the Quality dock or large over the canvas."""
