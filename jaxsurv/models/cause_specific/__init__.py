"""A Cox model for each of several competing causes."""
