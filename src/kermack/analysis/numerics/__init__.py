"""The numerical tools that every analysis shares: the vector field, its derivatives, roots and periodicity."""
