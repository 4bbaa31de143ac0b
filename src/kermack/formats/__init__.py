"""Model text and data, in and out."""
