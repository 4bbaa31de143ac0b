"""Confidence and credible intervals, one module for each method."""
