"""Figures drawn with Matplotlib, which is imported only here."""
