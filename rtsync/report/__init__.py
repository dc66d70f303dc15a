"""A comparison of two conditions, as figures and as a web page."""
