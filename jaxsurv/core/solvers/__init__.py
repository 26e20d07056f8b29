"""Optimisers that any likelihood can use, and the status in which they end."""
