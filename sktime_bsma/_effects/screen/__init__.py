"""The screen for mishaps: episodes that are unlike any other that a series has had."""
