"""Building blocks that know nothing of survival: prefix sums, sorting, linear algebra, loops."""
