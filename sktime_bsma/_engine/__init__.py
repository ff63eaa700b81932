"""The numerics of one model: its likelihood, two samplers and its forecasts."""
