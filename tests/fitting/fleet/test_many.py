import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from support import cli, drift_record, noisy, rimrott_angles

import rbfit
from rbfit.fitting.problem.samples import BATCH
from rbfit.fitting.search import single
from rbfit.telemetry import to_csv

TIMES = np.linspace(0, 72000, 220)
ANGLES = rimrott_angles(0.1, 1.5e-4, TIMES)


def fleet(count, **extra):
    lengths = np.random.default_rng(0).integers(60, 220, count)
    return [
        rbfit.Telemetry(time=TIMES[:n] + seed, nutation=noisy(ANGLES[:n], 0.005, seed), **extra)
        for seed, n in enumerate(lengths)
    ]


def assert_same(results, expected):
    assert len(results) == len(expected)
    for result, other in zip(results, expected, strict=True):
        assert result.values == pytest.approx(other.values, rel=1e-7)
        np.testing.assert_allclose(result.covariance, other.covariance, rtol=1e-6)
        assert (result.flags, result.samples, result.converged) == (other.flags, other.samples, other.converged)


@pytest.mark.parametrize("extra", [{}, {"sigma": 0.005}])
def test_a_batch_gives_what_single_fits_give(extra):
    records = fleet(40, **extra)
    records[3] = rbfit.Telemetry(time=TIMES, nutation=noisy(ANGLES, 0.005) + 0.03 * np.sin(TIMES / 5000), **extra)
    records[4] = rbfit.Telemetry(time=TIMES[[0, -1]], nutation=ANGLES[[0, -1]], **extra)
    records[5] = rbfit.Telemetry(time=TIMES, nutation=noisy(ANGLES, 0.005) + 0.2 * (np.arange(220) == 50), **extra)
    results, alone = rbfit.fit_many(rbfit.Rimrott(), records), [rbfit.fit(rbfit.Rimrott(), [r]) for r in records]
    assert_same(results, alone)
    assert all(results[index].flags for index in (3, 4, 5))
    for result, other in zip(results, alone, strict=True):
        np.testing.assert_allclose(result.residuals["nutation"], other.residuals["nutation"], atol=1e-8)
        ours, theirs = result.linearisation.spread, other.linearisation.spread
        np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, rtol=1e-6)
        assert result.statistics.bic == pytest.approx(other.statistics.bic)
        assert result.statistics.freedom == pytest.approx(other.statistics.freedom, rel=1e-10)


def test_a_batch_takes_one_descent_for_all_of_its_clean_records(monkeypatch):
    calls, descend = [], single.descend
    monkeypatch.setattr(single, "descend", lambda *given: calls.append(given) or descend(*given))
    records = [drift_record(seed) for seed in range(1, 21)]
    assert not any(result.flags for result in rbfit.fit_many(rbfit.Rimrott(), records))
    assert len(calls) == 1


def test_a_bad_record_costs_the_others_nothing():
    records = fleet(12)
    bad = [rbfit.Telemetry(time=[0, 1], tilt=[0.1, 0.2]), "no-such-file.csv", None]
    told = []
    results = rbfit.fit_many(rbfit.Rimrott(), iter([*bad, *records]), progress=told.append)
    assert [(result.converged, result.flags) for result in results[:3]] == [(False, {"failed"})] * 3
    assert "no-such-file.csv" in results[1].warnings[0].message
    assert_same(results[3:], rbfit.fit_many(rbfit.Rimrott(), records))
    assert told == ["15 records"]


def test_a_process_pool_gives_the_local_results():
    records = fleet(BATCH + 10)
    expected = rbfit.fit_many(rbfit.Rimrott(), records)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_same(rbfit.fit_many(rbfit.Rimrott(), records, executor=pool), expected)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_dask_cluster_gives_the_local_results_even_if_a_worker_is_killed(tmp_path):
    from distributed import Client, LocalCluster

    records = fleet(8 * BATCH)
    expected = rbfit.fit_many(rbfit.Rimrott(), records)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 50}
    with LocalCluster(n_workers=2, local_directory=str(tmp_path), **options) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())
        killed = []

        def kill_a_worker(message):
            if not killed:
                killed.append(message)
                os.kill(workers[0], signal.SIGKILL)

        assert_same(rbfit.fit_many(rbfit.Rimrott(), records, executor=client, progress=kill_a_worker), expected)
        assert killed == [f"{BATCH} of {8 * BATCH} records"]

        path = tmp_path / "synthetic.csv"
        path.write_text(to_csv(records[0].time, records[0].channels))
        run = cli("fit", path, tmp_path / "missing.csv", "--each", "--scheduler", cluster.scheduler_address, "--json")
        good, missing = run.json["results"]
        assert good["estimates"]["rate"]["value"] == pytest.approx(expected[0].values["rate"])
        assert (run.status, missing["converged"]) == (1, False)


def test_each_counts_the_fits_with_warnings(tmp_path):
    paths = [tmp_path / f"synthetic{samples}.csv" for samples in (2, 200)]
    for path, samples in zip(paths, (2, 200), strict=True):
        record = drift_record(samples=samples)
        path.write_text(to_csv(record.time, record.channels))
    for _ in ("fitted", "resumed"):
        assert "and 1 more with warnings" in cli("fit", *paths, "--each", "--output", tmp_path / "rows.csv").out


def test_each_writes_a_row_per_file_and_resumes(tmp_path, monkeypatch):
    import csv

    monkeypatch.chdir(tmp_path)
    names = ["broken.csv", "=SUM(A1).csv", "007", "synthetic ü.csv"]
    for seed, name in enumerate(names):
        record = drift_record(seed)
        (tmp_path / name).write_text(to_csv(record.time, record.channels) if seed else "time,x\n")
    assert cli("fit", *names[:3], "--each", "--output", "rows.csv").status == 1
    table = tmp_path / "rows.csv"
    table.write_bytes(table.read_bytes()[:-20])  # as if interrupted in the middle of a row
    (tmp_path / names[1]).unlink()  # a file that is done is not read again

    run = cli("fit", *names, "--each", "--output", "rows.csv")
    assert "2 fitted now, 2 before; 1 failed" in run.out
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert [row["file"] for row in rows] == ["broken.csv", "'=SUM(A1).csv", "'007", "synthetic ü.csv"]
    assert [row["converged"] for row in rows] == ["no", "yes", "yes", "yes"]
    assert float(rows[3]["rate [1/s]"]) == pytest.approx(rbfit.fit(rbfit.Rimrott(), drift_record(3)).values["rate"])

    before = table.read_bytes()
    assert "other options" in cli("fit", *names, "--each", "--output", "rows.csv", "--loss", "huber").err
    assert "no table" in cli("fit", names[2], "--each", "--output", names[3]).err
    assert table.read_bytes() == before
