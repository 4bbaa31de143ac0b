"""Bifurcation diagrams and regime maps: finding all branches, their special points, and orbit diagrams."""
