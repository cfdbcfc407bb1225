"""Which parameters decide an output: one method a file, NumPy kernels under the xarray wrapper `rank`."""

from bloomrisk.sensitivity.choice import METHODS, list_suitable_methods
from bloomrisk.sensitivity.failures import locate_failures
from bloomrisk.sensitivity.overall import pool_ranking
from bloomrisk.sensitivity.ranking import rank, rank_by_best_method

__all__ = [
    "METHODS",
    "list_suitable_methods",
    "locate_failures",
    "pool_ranking",
    "rank",
    "rank_by_best_method",
]
