"""Lab Streaming Layer: finding streams, taking EEG in, and sending results out."""
