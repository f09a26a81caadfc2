"""What rbfit does to the process that hosts it."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from support import drift_record

import rbfit


def printed(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True).split()


@pytest.mark.parametrize("imports", ["rbfit, jax", "jax, rbfit"])
def test_the_import_switches_float64_on_once_and_leaves_the_environment_alone(imports, tmp_path):
    (tmp_path / "flags").write_text("--xla_force_host_platform_device_count=2\n")
    script = f"""if True:
        import os, sys
        flags = os.environ["XLA_FLAGS"]
        import {imports}
        print(jax.numpy.zeros(1).dtype, jax.device_count())
        print(not any("rbfit._runtime" in repr(one) for one in [*sys.meta_path, jax.__loader__]))
        jax.config.update("jax_enable_x64", False)
        rbfit.fit
        print(jax.numpy.zeros(1).dtype, os.environ["XLA_FLAGS"] == flags, "JAX_ENABLE_X64" in os.environ)"""
    assert printed(script, XLA_FLAGS=str(tmp_path / "flags")) == ["float64", "2", "True", "float32", "True", "False"]


@pytest.fixture
def float32_by_default():
    jax.config.update("jax_enable_x64", False)
    yield
    jax.config.update("jax_enable_x64", True)


def test_threads_work_inside_a_block_with_float64(float32_by_default):
    with jax.enable_x64():
        record = drift_record()
        alone = rbfit.fit(rbfit.Rimrott(), record).values["rate"]
        (threaded,) = rbfit.fit_many(rbfit.Rimrott(), [record])
        compared = rbfit.compare(record, [rbfit.Rimrott(), rbfit.EnergySink()])
    assert np.allclose([threaded.values["rate"], compared.best.values["rate"]], alone, 1e-9, 0)
    assert all(entry.result.converged for entry in compared.ranking)
    with pytest.raises(rbfit.InputError, match="float64"):
        rbfit.fit_many(rbfit.Rimrott(), [record])
