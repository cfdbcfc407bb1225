"""Equilibria, their stability, regimes and branches."""

from bloomrisk.dynamics.diagram import branches
from bloomrisk.dynamics.points import equilibria
from bloomrisk.dynamics.study_calls import CALLS, check_call, evaluate_calls

__all__ = ["CALLS", "branches", "check_call", "equilibria", "evaluate_calls"]
