"""Accelerated failure time models with a given distribution of errors."""
