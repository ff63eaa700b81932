"""From pandas to a regular series: checks, categories, bounds and zeros."""
