"""The logistic model for a hazard in discrete time."""
