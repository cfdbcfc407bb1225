"""Answers for people: terminal tables, CSV files, plots and the report."""
