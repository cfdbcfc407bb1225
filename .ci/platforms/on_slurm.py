"""What the script `slurm` runs: the documented recipe, then an adaptive cluster whose jobs are cancelled."""

import os
import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from dask_jobqueue import SLURMCluster
from distributed import Client
from study import check_results, write_study

import bloomrisk as br

SMALLER = {"cores=32": "cores=1", '"16GB"': '"2GB"', '"ib0"': '"lo"', "jobs=8": "jobs=2"}
ON_LOOPBACK = {
    "scheduler_options": {"dashboard_address": "127.0.0.1:0"},
    "worker_extra_args": ["--dashboard-address", "127.0.0.1:0"],
}


def run_recipe() -> None:
    page = (Path(__file__).parents[2] / "docs/clusters.md").read_text()
    recipe = re.findall(r"```text\n(from dask_jobqueue.*?)```", page, re.DOTALL)[0]
    for written, here in SMALLER.items():
        assert written in recipe, written
        recipe = recipe.replace(written, here)
    study = write_study(Path())
    exec(recipe, {})
    check_results(Path("results"))
    assert br.open_results("results").equals(br.run(study))


def note_job(p):
    time.sleep(0.03)
    return {"y": 2 * float(p.a), "job": float(os.environ.get("SLURM_JOB_ID", 0))}


def run_adaptively() -> None:
    study = {
        "model": br.Model.from_function(note_job, parameters={"a": 1}, outputs=["y", "job"]),
        "parameters": {"a": {"spread": 0.5}},
        "sampling": {"method": "sobol", "n": 4096},
    }
    with (
        SLURMCluster(cores=1, processes=1, memory="2GB", interface="lo", **ON_LOOPBACK) as cluster,
        Client(cluster) as client,
        ThreadPoolExecutor(1) as pool,
    ):
        cluster.adapt(minimum=0, maximum=3)
        running = pool.submit(br.run, study, client=client, out="adaptive", progress=False)
        client.wait_for_workers(3, timeout=120)
        time.sleep(3)
        subprocess.run(["scancel", cluster.workers[min(cluster.workers)].job_id], check=True)
        results = running.result(timeout=300)
    np.testing.assert_array_equal(results["y"], 2 * results["a"])
    jobs = np.unique(results["job"])
    assert len(jobs) >= 3
    assert jobs.min() > 0
    print(f"An adaptive cluster grew from nothing, lost a job, and finished on {len(jobs)} jobs in all.")


if __name__ == "__main__":
    run_recipe()
    run_adaptively()
