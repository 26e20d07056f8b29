"""The accelerated failure time model with any distribution of errors."""
