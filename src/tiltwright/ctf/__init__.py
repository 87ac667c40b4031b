"""Measuring the contrast transfer function of frozen specimens, and correcting for it (docs/ctf.md)."""
