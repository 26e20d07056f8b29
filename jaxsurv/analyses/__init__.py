"""What works on any fit, through the contract of a model."""
