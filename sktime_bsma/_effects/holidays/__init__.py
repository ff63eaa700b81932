"""The effects of holidays and other named events."""
