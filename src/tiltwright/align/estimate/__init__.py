"""The one estimator: a vector of unknowns, evidence about it, and a solver (docs/architecture.md#the-estimator)."""
