"""The search for events too rare to count."""
