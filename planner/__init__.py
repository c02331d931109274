"""Scenarios, availability and placement."""
