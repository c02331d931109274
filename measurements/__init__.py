"""Probes, packet logs, statistics and reports."""
