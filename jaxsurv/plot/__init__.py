"""Plots, on matplotlib. Each takes `ax=` and returns the axes, and changes no global style."""

__all__: list[str] = []
