"""The tables that a user reads."""
