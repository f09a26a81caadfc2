import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import Akima1DInterpolator, CubicHermiteSpline
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit
from rbfit.fitting.problem.problem import Problem
from rbfit.guides.guide import guide_for
from rbfit.numerics import curves
from rbfit.telemetry import to_csv

TIMES = np.linspace(0, 40, 400)
MOMENTS, W0 = np.array([120.0, 90.0, 60.0]), np.array([0.2, -0.1, 0.4])
PACES = np.array([0.3, 0.5, 0.2])


def torque(t):
    return 2 * np.cos(np.multiply.outer(t, PACES[::-1]))


def wheel(t):
    return 10 * np.sin(np.multiply.outer(t, PACES))


def body(time=TIMES, w0=W0, **inputs):
    inputs = {"torque": np.zeros((len(time), 3)), "wheel_momentum": np.zeros((len(time), 3))} | inputs
    return rbfit.RigidBody(I1=120.0, I2=90.0, I3=60.0, w0=w0, torques=rbfit.KnownInputs(time, **inputs))


@pytest.fixture(scope="module")
def exact_rates():
    def field(t, w):
        return (np.cross(MOMENTS * w + wheel(t), w) - 10 * PACES * np.cos(PACES * t) + torque(t)) / MOMENTS

    return scipy_solve(field, W0, TIMES)


def test_the_curve_is_scipys_modified_akima_spline_with_the_slopes_that_keep_it_monotonic():
    random = np.random.default_rng(0)
    time, values, between = np.sort(random.uniform(0, 9, 30)), random.normal(size=(30, 3)), np.linspace(1, 8, 999)
    slopes, chords = Akima1DInterpolator(time, values, method="makima")(time, 1), np.diff(values, axis=0)
    chords = np.pad(chords / np.diff(time)[:, None], ((1, 1), (0, 0)), "edge")
    # Fritsch and Carlson: level at an extreme, and elsewhere at most three times the smaller chord.
    most = 3 * np.minimum(np.abs(chords[:-1]), np.abs(chords[1:])) * (chords[:-1] * chords[1:] > 0)
    limited = np.sign(chords[1:]) * np.clip(slopes * np.sign(chords[1:]), 0, most)
    assert 0 < np.mean(limited == slopes) < 1
    found = curves.sampled(curves.table("torque", time, values), between)
    assert_allclose(found, CubicHermiteSpline(time, values, limited)(between), atol=1e-12)
    ends = values[np.searchsorted(time, between) - [[1], [0]]]
    assert np.all((ends.min(axis=0) - 1e-12 <= found) & (found <= ends.max(axis=0) + 1e-12))


def test_sampled_inputs_give_the_motion_of_the_smooth_ones(exact_rates):
    found = rbfit.simulate(body(torque=torque(TIMES), wheel_momentum=wheel(TIMES)), TIMES)
    assert_allclose(found["rates"], exact_rates, atol=2e-5)
    assert_allclose(found["wheel_momentum"], wheel(TIMES), atol=1e-12)


def test_a_wheel_leaves_the_total_momentum_constant():
    found = rbfit.simulate(body(wheel_momentum=wheel(TIMES)), TIMES)
    assert_allclose(found["momentum"], np.linalg.norm(MOMENTS * W0), rtol=1e-9)
    assert np.ptp(found["energy"]) > 1


def test_a_short_pulse_in_a_long_rest_is_not_missed():
    pulse = np.outer([0, 0, 600.0, 600.0, 0, 0], [0, 0, 1])
    rates = rbfit.simulate(body([0, 17, 17, 17.01, 17.01, 20], [0, 0, 0], torque=pulse), TIMES)["rates"]
    assert_allclose(rates[:, 2], np.where(TIMES > 17, 0.1, 0), atol=1e-8)


def test_a_wheel_step_within_one_instant_keeps_the_momentum():
    step = np.outer([0, 0, 6.0, 6.0], [0, 0, 1])
    rates = rbfit.simulate(body([0, 17, 17, 20], [0, 0, 0], wheel_momentum=step), TIMES)["rates"]
    assert_allclose(rates[:, 2], np.where(TIMES > 17, -0.1, 0), atol=1e-7)


def test_columns_give_the_absolute_inertia(exact_rates, tmp_path):
    turn = Rotation.from_rotvec([0.2, -0.3, 0.1])
    channels = {"rates": noisy(exact_rates, 0.002), "torque": torque(TIMES), "wheel_momentum": wheel(TIMES)}
    (path := tmp_path / "manoeuvre.csv").write_text(to_csv(TIMES, {k: turn.apply(v) for k, v in channels.items()}))
    assert cli("fit", path, "--save", tmp_path / "fit.json").status == 0
    result = rbfit.load(tmp_path / "fit.json")
    assert_recovers(result, I1=120.0, I2=90.0, I3=60.0)
    assert result.errors["I1"] < 0.3
    assert not result.flags

    # The same inputs given from Python, which a saved result must then carry itself.
    data = rbfit.read(path)
    given = rbfit.RigidBody(torques=rbfit.KnownInputs(TIMES, torque=data.torque, wheel_momentum=data.wheel_momentum))
    rbfit.fit(given, rbfit.Telemetry(time=TIMES, rates=data.rates)).save(tmp_path / "given.json")
    assert rbfit.load(tmp_path / "given.json").values["I1"] == pytest.approx(result.values["I1"])


def test_simulate_reads_inputs_from_a_file(exact_rates, tmp_path):
    (path := tmp_path / "inputs.csv").write_text(
        to_csv(TIMES, {"torque": torque(TIMES), "wheel_momentum": wheel(TIMES)})
    )
    given = ["--set=I1=120", "--set=I2=90", "--set=I3=60", "--set=w0=0.2,-0.1,0.4", "--duration=40", "--samples=400"]
    run = cli("simulate", "--model", "rigid", "--inputs", path, *given, "--json")
    assert_allclose(run.json["channels"]["rates"], exact_rates, atol=2e-5)
    assert cli("simulate", "--model", "kepler", "--inputs", path, "--duration", 1).status == 2


def test_a_column_of_zeros_fixes_no_scale():
    model = guide_for(rbfit.RigidBody()).for_record(TIMES, {"rates": wheel(TIMES), "torque": np.zeros((400, 3))})
    assert guide_for(model).gauge(["rates"]) is not None


def test_records_of_different_lengths_share_one_program():
    spans = [np.linspace(0, 40, count) for count in (300, 700)]
    records = [rbfit.Telemetry(time=t, rates=wheel(t), torque=torque(t)) for t in spans]
    problem = Problem(rbfit.RigidBody(), records, "squared")
    for t, constants in zip(spans, problem.unknowns.constants, strict=True):
        assert_allclose(curves.sampled(constants.reshape(7, -1), t), torque(t), atol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rbfit.KnownInputs([0, 1]), "needs a history"),
        (lambda: rbfit.KnownInputs([0, 1], torque=[1, 2]), "three numbers"),
        (lambda: rbfit.KnownInputs([1, 0], torque=np.ones((2, 3))), "in order"),
        (lambda: rbfit.KnownInputs([0], torque=[1, np.nan, 0]), "all three components"),
        (lambda: rbfit.RigidBody(ratio_min=0.5, torques=rbfit.KnownInputs(0, torque=[0, 0, 1])), "kg m"),
    ],
)
def test_bad_inputs_are_refused(make, message):
    with pytest.raises(rbfit.InputError, match=message):
        make()
