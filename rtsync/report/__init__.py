"""Rest against task: the statistics, the figures and the page."""
