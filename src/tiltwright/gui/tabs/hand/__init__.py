"""The By hand tab."""
