"""What every benchmark shares: the data, the clock, the peers and the rows of the report."""
