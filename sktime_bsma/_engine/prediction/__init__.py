"""From posterior draws to the predictive distribution."""
