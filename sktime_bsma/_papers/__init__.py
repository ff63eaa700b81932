"""The methods of the five papers, a file for each. docs/papers.md has their tables."""
