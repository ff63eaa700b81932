"""Evidence for candidate models, and their weights."""
