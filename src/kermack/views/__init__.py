"""Results to terminal, JSON, figures and pages. Nothing here computes."""
