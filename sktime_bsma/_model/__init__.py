"""What a model is: orders, lag polynomials, priors, transforms and simulation."""
