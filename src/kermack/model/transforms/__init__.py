"""Transforms from Model to Model."""
