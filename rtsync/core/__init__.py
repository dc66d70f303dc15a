"""From samples to frames: the processor, and what joins sources to it."""
