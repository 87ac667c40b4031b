"""The Contour tab."""
