"""One series, without sktime: from a history and options to an immutable record."""
