"""The automatic fit: support, effects, bank, score and spread. `fit.py` takes them in turn."""
