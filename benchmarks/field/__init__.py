"""Kermack beside the other tools that a user could pick."""
