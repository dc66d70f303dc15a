"""A study in one table."""
