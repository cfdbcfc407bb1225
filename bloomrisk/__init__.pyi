"""The public names. They load on first use, from this list."""

from . import plot as plot
from .calibration.arviz_tree import to_arviz as to_arviz
from .calibration.summary import posterior as posterior
from .calibration.validation.validate import validate as validate
from .dynamics import branches as branches
from .dynamics import equilibria as equilibria
from .ensemble.rerun import rerun as rerun
from .errors import BloomriskWarning as BloomriskWarning
from .errors import InputError as InputError
from .errors import RunError as RunError
from .exchange.designs_and_runs import export_design as export_design
from .exchange.designs_and_runs import import_runs as import_runs
from .exchange.salib import from_salib as from_salib
from .exchange.salib_spec import to_salib as to_salib
from .models import Model as Model
from .models import load_model as load_model
from .outputs.report import report as report
from .results.store.open_save import open_results as open_results
from .risk import compare as compare
from .risk import exceedance as exceedance
from .risk import probability as probability
from .risk import rare_probability as rare_probability
from .risk import risk_over_time as risk_over_time
from .risk import rule as rule
from .risk import safe_limit as safe_limit
from .risk.scans.maps import regime_map as regime_map
from .risk.scans.thresholds import threshold as threshold
from .sensitivity import rank as rank
from .solvers.simulate import simulate as simulate
from .study.study import Study as Study
from .workflow import run as run

__version__: str
