"""A Model run."""
