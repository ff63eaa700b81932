"""The sktime classes, and the input layer that they share."""
