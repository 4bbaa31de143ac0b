"""The basic reproduction number: the disease-free state, the next-generation matrix and its spectral radius."""
