"""One seasonal ARIMA model: orders, priors, transforms, and its exact likelihood."""
