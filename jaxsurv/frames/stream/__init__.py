"""Reads data that are too large for memory, or for one process, a batch at a time."""
