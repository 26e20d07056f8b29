"""Accelerated failure time models: `log T = location + scale * e`."""
