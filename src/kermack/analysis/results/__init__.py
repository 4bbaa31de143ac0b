"""The records that the analyses fill in. Nothing here computes."""
