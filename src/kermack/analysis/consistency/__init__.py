"""Cross-checks: the parts of an analysis held against each other, and against a run from a few cases."""
