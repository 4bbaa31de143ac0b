"""Equilibria, their local stability, and whether the model is well posed."""
