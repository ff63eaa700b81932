"""The collapsed Gibbs sampler on the exact likelihood."""
