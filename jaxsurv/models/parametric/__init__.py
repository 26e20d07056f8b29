"""`survreg` and `rank_aft`, and their results."""
