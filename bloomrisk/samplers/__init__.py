"""Distributions and designs: numbers in, numbers out, no models."""

from bloomrisk.samplers.design import METHODS, NOISE, Design
from bloomrisk.samplers.distributions import Distribution
from bloomrisk.samplers.planning import make_design
from bloomrisk.samplers.specs import parse_distribution

__all__ = ["METHODS", "NOISE", "Design", "Distribution", "make_design", "parse_distribution"]
