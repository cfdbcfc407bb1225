"""Designs and runs passed to and from other programs."""
