"""Formulas for what the numbers have found. Importing any of this imports SymPy."""
