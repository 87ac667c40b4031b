"""Scans of a half turn or more on a stage that hardly shakes: the centre, the lean, and what jitter there is."""
