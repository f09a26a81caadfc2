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


def test_models_follow_their_arrays_onto_other_devices_and_work_under_shard_map():
    script = """if True:
        import jax, numpy as np, rbfit
        def angle(gamma, place=lambda body: body):
            body = rbfit.DissipativeBody(I1=3.0, I2=3.0, I3=2.0, nu0=0.1, H=2.0, gamma=gamma)
            return jax.numpy.log(jax.numpy.tan(rbfit.simulate(place(body), 3.0)["nutation"]))  # ln tan 0.1 + 2 gamma
        gammas, second = np.array([0.1, 0.2]), jax.devices()[1]
        moved = angle(0.1, lambda body: jax.device_put(body, second))
        mesh = jax.make_mesh((2,), ("d",), axis_types=(jax.sharding.AxisType.Auto,))
        split = jax.shard_map(jax.vmap(angle), mesh=mesh, in_specs=jax.P("d"), out_specs=jax.P("d"))
        slopes = jax.jit(jax.grad(lambda gammas: split(gammas).sum()))(gammas)
        print(moved.devices() == {second}, np.allclose([moved - np.log(np.tan(0.1)), *slopes], [0.2, 2, 2], 1e-8, 0))"""
    assert printed(script, XLA_FLAGS="--xla_force_host_platform_device_count=2") == ["True", "True"]
