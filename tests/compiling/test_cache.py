import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import drift_record

import rbfit
from rbfit.compiling import cache, programs
from rbfit.telemetry import to_csv


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("RBFIT_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR", raising=False)
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", None)
    yield tmp_path / "cache"
    jax.config.update("jax_compilation_cache_dir", before)


def doubling():
    return jax.jit(lambda x: 2 * x).lower(np.zeros(3)).compile()


def test_a_stored_program_runs_again_under_its_own_key_only(folder):
    cache.store("key", doubling())
    assert cache.load("key")(np.arange(3.0)).tolist() == [0, 2, 4]
    assert cache.load("another key") is None


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: b"", lambda data: data[:-9] + b"x" + data[-8:]]
)
def test_a_damaged_file_is_not_run(folder, damage):
    cache.store("key", doubling())
    (path,) = folder.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert cache.load("key") is None


def test_a_file_that_others_could_have_written_is_not_run(folder):
    cache.store("key", doubling())
    next(folder.iterdir()).chmod(0o666)
    assert cache.load("key") is None


def test_a_folder_that_cannot_be_written_only_costs_time(folder, monkeypatch):
    folder.write_text("a file is in the way, which stops even root")
    monkeypatch.setattr(programs, "_kept", {})
    assert rbfit.fit(rbfit.EnergySink(), drift_record()).converged


def test_a_second_record_of_about_the_size_compiles_nothing():
    rbfit.fit(rbfit.Rimrott(), drift_record())
    compiled = []
    jax.monitoring.register_event_duration_secs_listener(listener := lambda event, *_, **__: compiled.append(event))
    try:
        rbfit.fit(rbfit.Rimrott(), drift_record(seed=1, samples=317, rate=2e-4))
        assert not compiled
        doubling()
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listener)


def test_two_processes_share_one_cache_and_a_third_needs_no_compiler(folder, tmp_path):
    record = drift_record()
    (tmp_path / "synthetic.csv").write_text(to_csv(record.time, record.channels))
    script = (
        "import sys, rbfit; print(rbfit.fit(rbfit.Rimrott(), rbfit.read(sys.argv[1]), progress=print).values['rate'])"
    )
    command = [sys.executable, "-c", script, str(tmp_path / "synthetic.csv")]
    pair = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ) for _ in range(2)]
    outputs = [process.communicate()[0].splitlines() for process in pair]
    third = subprocess.run(command, capture_output=True, text=True, check=True)
    assert any("compiling" in output for output in outputs)
    assert "compiling" not in third.stdout
    assert not third.stderr
    assert outputs[0][-1] == outputs[1][-1] == third.stdout.splitlines()[-1]
    assert len(list(folder.iterdir())) == 1
