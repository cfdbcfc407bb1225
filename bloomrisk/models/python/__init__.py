"""Users' Python functions as models: traced into expressions where they can be, and called where not."""
