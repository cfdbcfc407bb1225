"""Fitting a study to its observations, and judging the fit."""
