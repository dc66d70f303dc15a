"""What is wrong with the input: losses, gaps, clocks and shorted electrodes."""
