"""The one loop that reconstructs, reprojects and moves the views. `matching` and the fit of solid bodies run it."""
