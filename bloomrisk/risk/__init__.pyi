from .curves import exceedance as exceedance
from .curves import risk_over_time as risk_over_time
from .limits import safe_limit as safe_limit
from .probabilities import compare as compare
from .probabilities import probability as probability
from .rare import rare_probability as rare_probability
from .rules import rule as rule
