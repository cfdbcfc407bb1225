"""Reading and checking the tables of a study file. Nothing here runs a member."""
