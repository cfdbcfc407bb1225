"""A fit tested on the observations that it has not seen."""
