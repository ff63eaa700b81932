"""Pandas in, arrays out: history, calendars, panels, and every message about bad input."""
