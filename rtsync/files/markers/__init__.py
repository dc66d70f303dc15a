"""Markers, from every kind of source."""
