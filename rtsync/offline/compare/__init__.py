"""The comparison of two conditions."""
