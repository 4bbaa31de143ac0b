"""Comparisons, decisions and sensitivity, as words, tables, JSON and figures."""
