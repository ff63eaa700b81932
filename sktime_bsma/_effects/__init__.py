"""Regression terms with proper priors, and shocks."""
