"""How far to trust a fit, in words."""
