"""Who is at risk when, and the sums and comparisons over those rows."""
