"""The tabs of the Align dock."""
