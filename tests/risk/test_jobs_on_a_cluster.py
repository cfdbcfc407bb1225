import xarray as xr
from distributed import Client, LocalCluster

import bloomrisk as br
from tests.risk.studies import NORMAL, growth


def test_a_cluster_gives_the_same_answers_as_local_threads():
    study = growth(parameters={"r": NORMAL | {"sd": 0.1}})
    jobs = [
        lambda **where: br.rare_probability(study, "duration(X > 2) > 1", **where),
        lambda **where: br.safe_limit(study, "X", "max(X) > 9", risk=0.1, bounds=(1, 9), n=256, **where),
    ]
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        for job in jobs:
            xr.testing.assert_identical(job(client=client), job(workers=1))
