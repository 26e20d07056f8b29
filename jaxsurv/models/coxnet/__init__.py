"""The elastic-net Cox model."""
