"""What a model is: orders, lag polynomials, priors and transforms."""
