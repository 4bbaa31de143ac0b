"""Markov jump processes, simulated by Gillespie's method or by tau-leaping, well mixed or on a network."""
