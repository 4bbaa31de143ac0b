"""Blocks to the terminal, HTML, LaTeX and CSV; typeset mathematics; the style of figures."""
