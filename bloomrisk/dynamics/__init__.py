"""Equilibria, their stability, regimes and branches."""

from bloomrisk.dynamics.diagram import branches
from bloomrisk.dynamics.members import CALLS, check_call, member_outputs
from bloomrisk.dynamics.points import equilibria

__all__ = ["CALLS", "branches", "check_call", "equilibria", "member_outputs"]
