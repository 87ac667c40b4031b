"""The search for a start: several axes and several sets of shifts, and one measure that chooses. Internal."""
