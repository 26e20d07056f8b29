"""Which rows each replicate of a bootstrap draws."""
