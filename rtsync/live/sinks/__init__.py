"""What hears all that a run publishes: the recorder and OSC."""
