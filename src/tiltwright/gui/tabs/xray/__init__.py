"""The X-ray tab."""
