"""A linear classifier of trials: its fit, its test and its file."""
