"""The corrections and the centre of an X-ray scan."""
