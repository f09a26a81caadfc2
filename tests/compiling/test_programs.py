import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import rbfit
from rbfit.compiling import fingerprint, programs
from rbfit.compiling.programs import program_for, run
from rbfit.fitting.descent import levenberg
from rbfit.models.base import Component
from rbfit.models.integration import pace, simulation
from rbfit.numerics import smooth


def name_for(model):
    return fingerprint.describe(simulation.states, jax.tree.structure(model))[0]


def scaled(factor, values):
    return {name: factor * value for name, value in values.items()}


def test_a_program_is_kept_for_its_static_key_structure_and_shapes():
    program = program_for(scaled, 2, {"a": np.ones(3)})
    assert program_for(scaled, 2, {"a": jax.ShapeDtypeStruct((3,), float)}) is program
    assert program({"a": np.arange(3.0)})["a"].tolist() == [0, 2, 4]
    assert run(scaled, 3, {"a": np.ones(3)})["a"].tolist() == [3, 3, 3]
    assert run(scaled, 2, {"a": np.ones(2), "b": 4.0})["b"] == 8


def test_two_threads_compile_different_programs_at_once_and_the_same_one_once():
    both, traced = threading.Barrier(2, timeout=60), []

    def meeting(static, x):
        traced.append(static)
        both.wait()
        return static * x

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda static: float(run(meeting, static, 1.0)), [1, 2, 1, 2])) == [1, 2, 1, 2]
    assert sorted(traced) == [1, 2]


def test_a_method_that_is_replaced_later_counts(monkeypatch):
    def speed(_, model):
        return model.frequency()

    monkeypatch.setattr(jax, "clear_caches", lambda: None)  # other tests share them
    model = rbfit.Isoelastic(omega0=2.0)
    assert run(speed, None, model) == 2
    monkeypatch.setattr(rbfit.Isoelastic, "frequency", lambda self: 3 * self.omega0)
    assert run(speed, None, model) == 6


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (pace, "_LEAST_STEPS", 3),
        (rbfit.Kepler, "potential", rbfit.Isoelastic.potential),
        (rbfit.Kepler, "observe", lambda self, t, y: {}),
        (smooth.dot, "__code__", smooth.cross.__code__),
        (jax.numpy, "cos", lambda x: x),
    ],
)
def test_patched_code_has_another_name_on_disk(monkeypatch, owner, name, value):
    usual = name_for(rbfit.Kepler())
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, value)
        assert name_for(rbfit.Kepler()) != usual
    assert name_for(rbfit.Kepler()) == usual is not None


def test_the_fit_of_every_built_in_model_can_be_kept_on_disk():
    kinds = [getattr(rbfit, name) for name in rbfit.__all__]
    kinds = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, Component)]
    assert len(kinds) > 20
    assert fingerprint.describe(levenberg.program, kinds)[0] is not None


def test_other_settings_of_jax_have_another_name_on_disk():
    usual = name_for(rbfit.Kepler())
    with jax.default_matmul_precision("bfloat16"):
        assert name_for(rbfit.Kepler()) != usual


def test_nothing_goes_to_disk_that_uses_foreign_or_outdated_code(line, monkeypatch):
    assert name_for(line()) is None
    assert fingerprint.describe(simulation.states, (rbfit.Kepler, lambda x: x))[0] is None
    monkeypatch.setattr(fingerprint, "IMPORTED_AT", 0.0)
    assert name_for(rbfit.Kepler()) is None


def test_float32_is_refused():
    with jax.enable_x64(False), pytest.raises(rbfit.InputError, match="float64"):
        run(scaled, 2, {"a": np.ones(3)})


def test_a_later_process_runs_the_program_without_diffrax_unless_its_xla_flags_differ(tmp_path):
    script = """if True:
        import sys, rbfit
        body = rbfit.RigidBody(inertia=[4, 7, 9, 0.1, 0, 0], w0=[0.2, 1.4, 0.3])  # its moments call LAPACK
        spring = rbfit.Isoelastic(omega0=1, r0=[1, 0, 0], v0=[0, 1, 0])
        print(rbfit.simulate(body, 1.0)["energy"], rbfit.simulate(spring, 1.0, closed_form=False)["phi"])
        print("diffrax" in sys.modules)"""
    environment = os.environ | {"RBFIT_CACHE_DIR": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    outputs = [
        subprocess.check_output([sys.executable, "-c", script], env=environment | more, text=True).split()
        for more in ({}, {}, {"XLA_FLAGS": "--xla_cpu_enable_fast_math=true"})
    ]
    assert [output[-1] for output in outputs] == ["True", "False", "True"]
    assert outputs[0][:2] == outputs[1][:2]


def test_an_option_that_xla_lacks_costs_none_of_the_others(tmp_path):
    lowered = jax.jit(lambda x: x + 1).lower(1.0)
    assert programs._compiled(lowered, {"xla_no_such_option": True, "xla_dump_to": str(tmp_path)})(1.0) == 2.0
    assert any(tmp_path.iterdir())
