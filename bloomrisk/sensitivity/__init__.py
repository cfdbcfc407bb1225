"""Which parameters decide an output: one method a file, NumPy kernels under the xarray wrapper `rank`."""

from bloomrisk.sensitivity.choice import METHODS, suitable_methods
from bloomrisk.sensitivity.failures import failure_region
from bloomrisk.sensitivity.overall import pool_ranking
from bloomrisk.sensitivity.ranking import best_ranking, rank

__all__ = ["METHODS", "best_ranking", "failure_region", "pool_ranking", "rank", "suitable_methods"]
