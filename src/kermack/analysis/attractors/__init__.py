"""Long-run behaviour: extinction, equilibria, cycles and chaos."""
