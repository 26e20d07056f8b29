"""The Cox model with `tt()` terms, whose effects change with time."""
