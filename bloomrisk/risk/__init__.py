"""Probabilities, rare events and safe limits."""
