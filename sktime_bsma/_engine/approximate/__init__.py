"""The papers' Gibbs sampler, on the likelihood with the errors held fixed."""
