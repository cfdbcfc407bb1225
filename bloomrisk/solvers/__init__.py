"""One block of members integrated: steppers, reducers and code generation."""

from bloomrisk.models.pulses import Pulse
from bloomrisk.solvers.problem import OrnsteinUhlenbeck, Problem, Reducer, Solution, SolverOptions
from bloomrisk.solvers.solve import solve
from bloomrisk.solvers.status import Status
from bloomrisk.solvers.step_sizes import choose_noise_step

__all__ = [
    "OrnsteinUhlenbeck",
    "Problem",
    "Pulse",
    "Reducer",
    "Solution",
    "SolverOptions",
    "Status",
    "choose_noise_step",
    "solve",
]
