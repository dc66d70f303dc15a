"""The views, one module each, and the parts that they share."""
