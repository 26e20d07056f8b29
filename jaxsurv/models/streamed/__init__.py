"""The Cox model for rows that are read in batches, or held by several processes."""
