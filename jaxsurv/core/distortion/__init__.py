"""Multiplicative distortion of a covariate by a confounder, and its removal."""
