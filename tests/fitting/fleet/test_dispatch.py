"""Workers in other processes: a script's own classes, a worker that dies, and a cluster that goes away."""

import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import CancelledError, Future, ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial

import optax
import pytest
from support import cli, drift_record

import rbfit
from rbfit.cli import each
from rbfit.fitting.fleet import shipping
from rbfit.telemetry import to_csv

SCRIPT = """
import jax.numpy as jnp, numpy as np, rbfit
from distributed import Client, LocalCluster

class Decay(rbfit.Model):
    units = {"x": "m"}
    k: float = rbfit.parameter("1/s", positive=True)
    x0: float = rbfit.parameter("m", initial=True)
    def initial_state(self): return jnp.array([self.x0])
    def closed_form(self, t): return self.initial_state() * jnp.exp(-self.k * t)
    def observe(self, t, y): return {"x": y[0]}

class Raised(Decay):
    level: float = rbfit.parameter("m")
    def observe(self, t, y): return {"x": super().observe(t, y)["x"] + self.level}

def programs():
    from rbfit.compiling import programs
    return len(programs._kept)

if __name__ == "__main__":
    t = np.linspace(0, 5, 50)
    records = [rbfit.Telemetry(time=t, x=np.exp(-k * t) + 2 + 1e-3 * np.sin(99 * t**2)) for k in (1.0, 2.0, 3.0)]
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50, "local_directory": "."}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        results = rbfit.fit_many(Raised(level=2.0), records, executor=client)
        assert list(client.run(programs).values()) == [1]
    assert all(type(result.model) is Raised for result in results), results
    np.testing.assert_allclose([result.values["k"] for result in results], [1, 2, 3], rtol=0.01)
"""


def test_a_scripts_own_model_fits_on_dask_and_compiles_once(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    run = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert run.returncode == 0, run.stderr[-2000:]


def test_each_task_gets_the_same_optimizer():
    job = shipping.packed((rbfit.Rimrott(), optax.adam(0.05)))
    assert shipping.unpacked_once(job)[1].update is shipping.unpacked_once(bytes(bytearray(job)))[1].update


def test_a_worker_that_dies_costs_only_the_record_that_killed_it():
    records = [drift_record(1), partial(os._exit, 1), drift_record(2)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        first, killer, last = rbfit.fit_many(rbfit.Rimrott(), records, executor=pool)
    assert "worker failed" in killer.warnings[0].message
    for result, record in ((first, records[0]), (last, records[2])):
        assert result.values == pytest.approx(rbfit.fit(rbfit.Rimrott(), record).values)


class Vanishing:
    """Runs so many tasks, and cancels the rest, as a Dask client does once its scheduler is gone."""

    def __init__(self, tasks):
        self.tasks = tasks

    def submit(self, job):
        future, self.tasks = Future(), self.tasks - 1
        future.set_result(job()) if self.tasks >= 0 else future.set_exception(CancelledError())
        return future


def test_what_a_vanished_cluster_never_reached_is_fitted_by_the_next_run(tmp_path, monkeypatch):
    records, paths = [drift_record(seed) for seed in range(3)], [tmp_path / f"synthetic{i}.csv" for i in range(3)]
    results = rbfit.fit_many(rbfit.Superposed(), iter([*records, *records]), executor=Vanishing(2))
    assert [result.converged for result in results] == [True] * 2 + [False] * 4
    assert "not reached" in results[-1].warnings[0].message

    for path, record in zip(paths, records, strict=True):
        path.write_text(to_csv(record.time, record.channels))
    words = ("fit", *paths, "--model", "superposed", "--each", "--output", tmp_path / "rows.csv", "--scheduler", "x")
    monkeypatch.setattr(each, "_client", lambda address: nullcontext(Vanishing(1)))
    run = cli(*words)
    assert run.status == 2 and "2 of 3 files were not fitted" in run.err
    monkeypatch.setattr(each, "_client", lambda address: nullcontext(Vanishing(9)))
    assert "2 fitted now, 1 before; 0 failed" in cli(*words).out
