"""Running members: all those of a study, or chosen ones."""
