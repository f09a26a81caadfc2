"""What is proposed for records whose truth SciPy made. Nothing here compiles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from spinner import DAY, OBLATE, PROLATE, integrate, mission, schedule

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


@pytest.mark.parametrize("cadence", ["passes", "beacons"])
@pytest.mark.parametrize(("moments", "tilt"), [(PROLATE, 0.1), (OBLATE, 0.8)])
@pytest.mark.parametrize(("law", "drag"), [("gamma", 0.0), ("gamma", 1e-7), ("beta", 0.0), ("beta", 1e-7)])
def test_the_law_and_the_drag_are_read_from_the_history(cadence, moments, tilt, law, drag):
    times = (schedule(16, 9), PASS) if cadence == "passes" else (np.arange(600) * 1300.0, np.zeros(1))
    proposal = propose([mission(*times, moments, tilt, law=law, drag=drag, bias=2e-3)[0]])
    assert forms(proposal) == [("averaged", *["beta"] * (law == "beta"), *["drag"] * (drag > 0))]
    assert len(proposal.records) == 1 and not proposal.warnings


def test_at_a_small_angle_the_laws_are_said_to_be_alike():
    proposal = propose([mission(schedule(12, 6), PASS, OBLATE, tilt=0.03)[0]])
    assert forms(proposal) == [("averaged",)]
    assert "cannot tell" in proposal.reason


@pytest.mark.parametrize("auto", [False, True])
def test_a_manoeuvre_between_passes_parts_the_record(auto):
    starts = schedule(20, 7)
    proposal = propose([mission(starts, PASS, kick=(starts[9], 0.6))[0]], auto=auto)
    assert [piece.time[0] for piece in proposal.records] == [0.0, starts[9]]
    assert forms(proposal)[0] == ("averaged",)
    assert [flag.code for flag in proposal.warnings] == ["check_input"] * (not auto)


@pytest.mark.parametrize("auto", [False, True])
def test_passes_that_a_torque_spins_up_are_fitted_one_by_one(auto):
    starts = schedule(12, 30)
    data, _ = mission(starts, PASS, tilt=0.05, time_constant=1e4 * DAY)
    rates = [integrate(PROLATE, rates * (1 + (k / 6) ** 2), PASS) for k, rates in enumerate(data.rates[::60] / 2)]
    noise = np.random.default_rng(0).normal(0, 1e-3, (720, 3))
    data = Telemetry(data.time, rates=np.concatenate(rates) + noise + [0.05, 0, 0])
    proposal = propose([data.take((data.time < 20) | (data.time > 35))], auto=auto)  # a dropout is no new pass
    assert forms(proposal) == [("rigid", "bias")]
    assert len(proposal.records) == 12 and "torque" in proposal.reason


def test_an_energy_that_rises_is_flagged():
    proposal = propose([mission(schedule(12, 6), PASS, tilt=0.5, time_constant=-4 * DAY)[0]])
    assert forms(proposal) == [("rigid",)]
    assert "rises" in proposal.warnings[0].message


def test_a_file_for_each_pass_is_one_mission():
    starts = schedule(8, 8)
    data, files = mission(starts, PASS)[0], []
    for k, start in enumerate(starts):
        source = replace(data.source, path=f"{k}.csv", clock=Clock(epoch_ns=int(start) * 10**9))
        files.append(assemble(PASS.copy(), {"rates": data.rates[60 * k : 60 * k + 60]}, {}, source))
    proposal = propose(files[::-1])
    assert forms(proposal) == [("averaged",)]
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
    (model,) = models_of(proposal, lambda name: catalog.model_class(name)().replace(**known), known).values()
    assert model.name == name
    assert [key for key, value in model.values().items() if isinstance(value, Free)] == [free] * bool(free)


def test_a_named_part_or_torque_goes_on_a_rigid_hub():
    damped = record(integrate(PROLATE, [0.1, 0, 1], TIME, gamma=4e-4))
    assert forms(propose([damped], composed=True)) == [("rigid",)]
