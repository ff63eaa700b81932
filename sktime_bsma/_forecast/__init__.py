"""Predictive distributions: mixtures over posterior draws, and quantile functions with a copula."""
