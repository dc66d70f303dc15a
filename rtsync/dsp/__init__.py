"""Filters and window sums."""
