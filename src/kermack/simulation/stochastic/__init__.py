"""Stochastic simulation of a Model as a Markov jump process of individuals: well mixed, or on a network."""
