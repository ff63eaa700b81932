"""Weights and spreads from how each model forecast the series' own past."""
