"""Policy analysis: comparison of scenarios, cost-effectiveness, optimisation, sensitivity and uncertainty."""
