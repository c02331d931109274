"""Campaigns: their file, their fault schedules, and the running of their trials."""
