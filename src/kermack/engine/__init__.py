"""Expressions to machine code. Knows no epidemics."""
