"""Fine and Gray's regression for the cumulative incidence of one cause."""
