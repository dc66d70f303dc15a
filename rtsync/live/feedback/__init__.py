"""Neurofeedback: a value, a threshold and a reward."""
