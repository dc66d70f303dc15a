"""Results as self-contained web pages and as figures."""
