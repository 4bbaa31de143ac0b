"""Bifurcation diagrams and maps of regimes: in words, as JSON and as figures."""
