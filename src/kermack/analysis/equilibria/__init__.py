"""Equilibria, their local stability, and whether the model is well posed."""

from kermack.compat import redirect

redirect(__name__)
