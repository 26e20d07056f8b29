"""Model functions and their results: the one layer that warns or raises on a status."""
