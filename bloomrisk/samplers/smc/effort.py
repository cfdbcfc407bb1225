"""How many likelihoods the sampler may spend, for each draw that is wanted."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitEffort:
    draws_a_particle: int  # which gives the size of each explorer
    most_sweeps: int  # in one of its stages
    proposals_a_draw: int  # in one batch of the settlement
    draws_a_chain: int  # where those proposals must be moved
    mean_error: float  # in posterior sds: the largest sampling error of a settled mean
    usual_calls: tuple[int, int]  # for each draw, from an easy posterior to a hard one


THOROUGH = FitEffort(4, 40, 10, 1, 0.05, (30, 500))
MODERATE = FitEffort(8, 16, 10, 2, 0.05, (20, 250))
THRIFTY = FitEffort(16, 8, 5, 4, 0.075, (10, 120))
