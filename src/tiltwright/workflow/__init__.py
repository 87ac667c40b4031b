"""Whole jobs, shared by the window, the command line and scripts. Internal."""
