"""The docks, the jobs, and what all panels of a window share."""
