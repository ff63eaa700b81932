"""The sampler for the exact likelihood."""
