"""Programs that put EEG on LSL."""
