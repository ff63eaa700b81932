"""Checking what the user passes, and the messages about it."""
