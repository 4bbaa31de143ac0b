"""Numerical continuation: the pseudo-arclength method, and the equations of equilibria and of periodic orbits."""
