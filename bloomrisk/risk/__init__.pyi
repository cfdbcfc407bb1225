from .curves import exceedance as exceedance
from .curves import risk_over_time as risk_over_time
from .probabilities import compare as compare
from .probabilities import probability as probability
from .rare.estimator import rare_probability as rare_probability
from .rules import rule as rule
from .scans.safe_limit import safe_limit as safe_limit
