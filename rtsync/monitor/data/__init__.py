"""What the monitor has heard, and what it makes of that. Nothing here knows Qt."""
