"""Builds labs from plans, breaks them and measures them."""
