"""The Coarse and Refine tabs."""
