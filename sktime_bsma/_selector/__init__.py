"""The order selector: exact evidence, and the search over orders."""
