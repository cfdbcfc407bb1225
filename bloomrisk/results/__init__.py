"""Building and reading the Dataset of results."""
