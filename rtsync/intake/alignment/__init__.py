"""Brings several people's sources onto one grid: their losses, their clocks, resampling and merging."""
