"""Runs by chance, in words, figures and JSON."""
