"""Which channels are used, where they lie, and how they are combined and paired."""
