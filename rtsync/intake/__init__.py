"""What is wrong with the input: losses, gaps, clocks and bridged or noisy electrodes."""
