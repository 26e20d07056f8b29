"""One Cox model for each of many features."""
