"""One attempted step of each method, as plain arithmetic on lanes."""
