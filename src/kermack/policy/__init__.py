"""Scenarios, their economics, and the assumptions that decide them."""
