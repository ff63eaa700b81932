"""The lengths and coefficients of Amin's four simulated models."""

MODELS = {
    "I": (100, {"phi": 0.8, "Phi": 0.3, "theta": 0.5, "Theta": 0.8, "sp": 4}),
    "II": (100, {"phi": 0.3, "Phi": 0.4, "theta": 0.4, "Theta": 0.7, "sp": 4}),
    "III": (300, {"phi": 0.6, "Phi": 0.5, "theta": 0.3, "Theta": 0.5, "sp": 12}),
    # Theta is 0.8 in the paper's Table 1, but Table 7 has 0.4 and estimates that fit it.
    "IV": (300, {"phi": -0.5, "Phi": 0.6, "theta": -0.5, "Theta": 0.4, "sp": 12}),
}
