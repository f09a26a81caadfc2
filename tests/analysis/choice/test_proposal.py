"""What is proposed for records whose truth SciPy made."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spinner import PROLATE, integrate, mission, schedule

from rbfit import Free, Telemetry, history
from rbfit.analysis.choice.auto import models_of
from rbfit.analysis.choice.proposal import propose
from rbfit.models import catalog
from rbfit.telemetry.record import assemble
from rbfit.telemetry.source import Clock

PASS, TIME = np.arange(60.0), np.arange(600.0)


def forms(proposal):
    """Each candidate's name, with what it frees."""
    return [
        (one.name, *sorted(key for key, value in one.values.items() if isinstance(value, Free)))
        for one in proposal.candidates
    ]


def record(rates, noise=1e-3, seed=0):
    return Telemetry(TIME[: len(rates)], rates=rates + np.random.default_rng(seed).normal(0, noise, rates.shape))


@pytest.mark.parametrize("drag", [0.0, 3e-4])
@pytest.mark.parametrize("start", [(0.0, 0.0, 1.0), (0.01, 0.0, 1.0), (0.3, 0.0, 1.0), (0.05, 1.0, 0.05)])
def test_one_free_motion_means_rigid(start, drag):
    elapsed = (1 - np.exp(-drag * TIME)) / drag if drag else TIME
    rates = integrate(PROLATE, start, elapsed) * np.exp(-drag * TIME)[:, None]
    for seed in range(5):
        assert forms(propose([record(rates, seed=seed)])) == [("rigid",)]


def test_a_falling_energy_in_a_short_record_means_dissipative():
    assert forms(propose([record(integrate(PROLATE, [0.1, 0, 1], TIME, gamma=4e-4))])) == [("dissipative",)]


def test_a_tilted_gyro_frees_the_axes():
    turn = Rotation.from_rotvec([0.1, -0.2, 0.0])
    proposal = propose([record(turn.apply(integrate(PROLATE, [0.1, 0, 1], TIME, gamma=4e-4)))])
    np.testing.assert_allclose(proposal.candidates[0].values["axes"].start, turn.as_rotvec(), atol=0.01)


def test_a_file_for_each_pass_is_one_mission():
    starts = schedule(8, 8)
    data, files = mission(starts, PASS)[0], []
    for k, start in enumerate(starts):
        source = replace(data.source, path=f"{k}.csv", clock=Clock(epoch_ns=int(start) * 10**9))
        files.append(assemble(PASS.copy(), {"rates": data.rates[60 * k : 60 * k + 60]}, {}, source))
    proposal = propose(files[::-1])
    assert forms(proposal) == [("averaged",), ("averaged", "beta")]
    np.testing.assert_array_equal(proposal.records[0].time, data.time)


def test_a_history_is_fitted_with_both_laws_and_the_drag_of_its_momentum():
    proposal = propose([history(mission(schedule(12, 8), PASS, drag=1e-7)[0])])
    assert forms(proposal) == [("averaged", "drag"), ("averaged", "beta", "drag")]
    assert proposal.candidates[0].values["drag"].prior[0] == pytest.approx(1e-7, rel=0.02)


@pytest.mark.parametrize(
    ("known", "name", "free"),
    [({"I3": 19.0}, "averaged", None), ({"beta": Free()}, "averaged", "beta"), ({"C": 19.0}, "energy-sink", None)],
)
def test_what_is_known_constrains_the_choice(known, name, free):
    proposal = propose([mission(schedule(8, 8), PASS)[0]], known)
    model, *_ = models_of(proposal, lambda name: catalog.model_class(name)().replace(**known), known).values()
    assert model.name == name
    assert [key for key, value in model.values().items() if isinstance(value, Free)] == [free] * bool(free)


def test_a_named_part_or_torque_goes_on_a_rigid_hub():
    damped = record(integrate(PROLATE, [0.1, 0, 1], TIME, gamma=4e-4))
    assert forms(propose([damped], composed=True)) == [("rigid",)]
