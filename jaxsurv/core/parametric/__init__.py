"""Accelerated failure time models: `log T`, or `T` itself, is `location + scale * e`."""
