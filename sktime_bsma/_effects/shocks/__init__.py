"""Spikes, level shifts and transients: their prior, and a sampler of which are there."""
