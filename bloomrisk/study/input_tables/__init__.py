"""Files with a column for each input: of members, and of scenarios."""
