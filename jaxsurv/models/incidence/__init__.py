"""Cumulative incidence curves under competing risks, and Gray's test."""
