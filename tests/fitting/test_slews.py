"""Wheel slews and thruster firings that SciPy integrates."""

import runpy
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, euler_rates, noisy

import rbfit
from rbfit.fitting.slews.track import track_of
from rbfit.guides.bodies.wheels import wheel_log

ROOT = Path(__file__).parents[2]
MAKER = runpy.run_path(str(ROOT / "data/make_synthetic.py"))
TENSOR, ROTOR, DRAWN = (MAKER[name] for name in ("TENSOR", "ROTOR", "DRAWN"))
TRUTH = {f"inertia_{'xyz'[i]}{'xyz'[j]}": TENSOR[i, j] for i in range(3) for j in range(i, 3)}
CRAFT = rbfit.RigidBody(torques=[rbfit.Wheel(axis=axis, inertia=ROTOR) for axis in DRAWN])
SLEWS = ROOT / "data/synthetic_slews.csv"
WHEELS = [f"--wheel={x:g},{y:g},{z:g}" for x, y, z in np.sign(DRAWN)]
slewing = cache(MAKER["slewing"])


def fitted(seed=1, rows=slice(None), **changes):
    channels = slewing(seed)[0] | changes
    return rbfit.fit(
        CRAFT, rbfit.Telemetry(**{name: one if one is None else one[rows] for name, one in channels.items()})
    )


clean = cache(fitted)


def assumes(result, words):
    return any(words in sentence for sentence in result.assumptions)


@pytest.mark.parametrize("tracker", [True, False])
def test_the_tensor_and_the_axes_of_the_wheels(tracker):
    result = clean() if tracker else fitted(quaternion=None)
    assert_recovers(result, **TRUTH, **{f"wheel{k + 1}_axis_x": axis[0] for k, axis in enumerate(slewing(1)[1])})
    assert not result.flags and result.errors["inertia_xx"] < 0.06 and "drag" not in result.values
    assert assumes(result, "star tracker") == tracker and (result.errors["bias_x"] < 3e-6) == tracker


@pytest.mark.parametrize(("signs", "which"), [([-1, -1, -1, -1], "every wheel"), ([1, 1, -1, 1], "wheel 3")])
def test_a_reversed_sign_is_found_and_stated(signs, which):
    result = fitted(wheel_speed=slewing(1)[0]["wheel_speed"] * signs)
    assert_recovers(result, **TRUTH)
    assert assumes(result, f"The speed of {which} is logged with the opposite sign")


def test_an_untidy_log():
    channels = {name: one.copy() for name, one in slewing(2)[0].items()}
    speeds, quaternion = channels["wheel_speed"], channels["quaternion"]
    speeds[1:] = speeds[:-1].copy()
    speeds[470:], speeds[140:150, 1], speeds[[33, 260], [0, 2]] = 0.0, np.nan, 90.0
    quaternion[250:] = (Rotation.from_rotvec([0.4, -1.0, 0.2]) * Rotation.from_quat(quaternion[250:])).as_quat()
    quaternion[::2] = np.nan
    result = fitted(2, (channels["time"] < 290) | (channels["time"] > 335), **channels)
    assert_recovers(result, **TRUTH)
    assert result.values["input_delay"] == pytest.approx(1.0, abs=0.1) and result.flags == {"outliers"}
    assert assumes(result, "In 30 rows") and assumes(result, "jump: 1 times") and result.errors["inertia_xx"] < 0.1


def test_a_log_that_is_late_slow_and_stale_beside_a_gyro_with_spikes():
    channels = {name: one.copy() for name, one in slewing(1)[0].items()}
    speeds, rates = channels["wheel_speed"], channels["rates"]
    speeds[:] = speeds[np.maximum(np.arange(500) - 18, 0) // 4 * 4]
    speeds[140:170] = speeds[140]
    rates[[40, 333], [0, 2]] = 0.5, -0.2
    result = fitted(**channels | {"quaternion": None})
    assert_recovers(result, **TRUTH, input_delay=18.0)
    assert result.flags == {"outliers"} and result.errors["inertia_xx"] < 0.1


def test_zeros_and_stale_values_are_told_from_a_wheel_that_stops():
    time, stop = np.arange(300.0), np.arange(300) >= 250
    rates = 0.01 * np.sin(np.outer(time, [0.05, 0.08, 0.11]))
    true = np.where(stop[:, None] & [True, False, False], 0.0, 150 - rates @ TENSOR / ROTOR)
    rates = noisy(np.linalg.solve(TENSOR, ROTOR * (150 - true).T).T, 2e-5)
    logged, lost = np.where(true == 0, 0.0, noisy(true, 0.05, 1)), [30, 32, *range(60, 70), *range(100, 130)]
    logged[[30, 32], 1], logged[60:70, 2], logged[100:130] = 0.0, 0.0, logged[100]
    found = wheel_log([rbfit.Wheel(axis=axis) for axis in np.eye(3)], time, {"rates": rates, "wheel_speed": logged})
    assert found.lost.tolist() == lost and np.all(found.speeds[stop, 0] == 0) and found.delay == 0


def test_a_tracker_in_other_axes_gives_the_scale_of_the_gyro():
    channels, scale = slewing(1)[0], np.array([1.01, 0.99, 1.005])
    mounted = Rotation.from_quat(channels["quaternion"]) * Rotation.from_rotvec([0, np.pi / 2, 0])
    result = fitted(rates=channels["rates"] * scale, quaternion=mounted.inv().as_quat())
    assert_recovers(result, **TRUTH, scale_x=1.01, scale_y=0.99, scale_z=1.005)
    assert assumes(result, "turned by 90 deg") and assumes(result, "inverted") and result.errors["scale_x"] < 1e-3


@pytest.mark.parametrize("kind", ["orbit frame", "unrelated"])
def test_quaternions_that_are_not_against_the_stars_are_left_out(kind):
    channels = slewing(1)[0]
    frame = Rotation.from_rotvec(np.outer(channels["time"], [0, 1.1e-3, 0]))
    logged = frame * Rotation.from_quat(slewing(1 if kind == "orbit frame" else 2)[0]["quaternion"])
    track = track_of(rbfit.Telemetry(**channels | {"quaternion": logged.as_quat()}))
    assert not track.piece.any() and not track.mismatch.any()
    assert track.mounting is None if kind == "unrelated" else track.mounting.frame_rate == pytest.approx(1.1e-3, 0.05)


def test_three_columns_lie_along_the_axes_and_give_the_ratios(tmp_path):
    channels = MAKER["slewing"](3, drawn=np.eye(3))[0]
    for name, columns, factor, unit in (("Rates", "rates", 180, "°/s"), ("RW Speeds", "wheel_speed", 30, "rpm")):
        cells = (",".join(f"{cell:.6g} {unit}" for cell in row) for row in channels[columns] * factor / np.pi)
        rows = [f"{np.datetime64('2027-03-01T00:00:00') + second},{row}" for second, row in enumerate(cells)]
        (tmp_path / f"{name}.csv").write_text("\n".join(['"Time","X","Y","Z"', *rows]), "utf-8")
    (tmp_path / "Mode.csv").write_text("Time,mode\n2027-03-01T00:00:00,3\n2027-03-01T00:05:00,4\n")
    found = cli("fit", *sorted(tmp_path.glob("*.csv")), "--merge", "--json").json
    least, _, most = np.linalg.eigvalsh(TENSOR)
    assert (
        abs(found["estimates"]["ratio_min"]["value"] - least / most)
        < 4 * found["estimates"]["ratio_min"]["error"]
        < 0.05
    )
    assert not found["warnings"] and "I1" not in found["estimates"] and "Mode.csv was left out" in str(found["notes"])


def test_the_example_from_the_command_line(tmp_path):
    assert MAKER["slews"]()[:600] == SLEWS.read_text()[:600]
    refused = cli("fit", SLEWS)
    assert refused.status == 2 and "4 wheel speeds" in refused.err and "--wheel" in refused.err
    outputs = ["--save", tmp_path / "fit.json", "--report", tmp_path / "fit.html"]
    printed = cli("fit", SLEWS, *WHEELS, "--set", f"wheel_inertia={ROTOR}", "--free", "wheel_axes", *outputs).out
    assert printed.startswith("inertia [kg m^2]") and "wheel4 by" in printed and "as drawn" not in printed
    assert_recovers(rbfit.load(tmp_path / "fit.json"), **TRUTH)


def test_the_profile_of_a_saved_fit_agrees_with_its_error(tmp_path):
    clean().save(tmp_path / "fit.json")
    result = rbfit.load(tmp_path / "fit.json")
    ends = rbfit.intervals(result, names=["I1"])["I1"]
    np.testing.assert_allclose(ends, result.interval("I1"), atol=0.3 * result.errors["I1"])


def test_the_plan_names_the_axis_that_no_slew_has_had():
    time = np.arange(500.0)
    rates = 0.01 * np.column_stack([np.exp(-(((time - 100) / 30) ** 4)), np.exp(-(((time - 350) / 30) ** 4)), 0 * time])
    speeds = noisy(-rates @ TENSOR @ np.linalg.pinv(DRAWN) / ROTOR, 0.05)  # with no momentum, nothing couples the axes
    result = rbfit.fit(CRAFT, rbfit.Telemetry(time, rates=noisy(rates, 2e-5, 1), wheel_speed=speeds))
    best = (found := rbfit.plan(result, np.arange(200.0))).slews[0]
    assert best.axis[2] and best.error < best.before / 10 and "helps most" in repr(found)
    assert (result.errors["inertia_zz"] or np.inf) > result.values["inertia_zz"] - 14 and result.errors[
        "inertia_xx"
    ] < 0.2
    assert_recovers(result, inertia_xx=12.0, inertia_yy=9.5)
    assert any("hardly turns about (0, 0, 1)" in flag.message for flag in result.warnings)
    assert "tumbles" not in result.text()


def test_a_simulated_wheel_keeps_the_momentum():
    channels, axes = slewing(1)
    time, speeds = channels["time"][:100], channels["wheel_speed"][:100]
    wheels = [
        rbfit.Wheel(axis=axis, inertia=ROTOR, speed=(time, speed)) for axis, speed in zip(axes, speeds.T, strict=True)
    ]
    rates = np.asarray(rbfit.simulate(rbfit.RigidBody(inertia=TENSOR, w0=[0, 0, 0], torques=wheels), time)["rates"])
    sizes = np.linalg.norm(rates @ TENSOR + ROTOR * speeds @ axes, axis=1)
    np.testing.assert_allclose(sizes, sizes[0], rtol=1e-6)
    assert np.abs(rates).max() > 0.005


def test_no_input_overshoots_its_samples():
    burn = rbfit.KnownInputs([0, 10, 10.1, 20, 20.1, 60], torque=np.outer([0, 0, 1, 1, 0, 0], [0, 0, 1.0]))
    torque = burn.sampled("torque", np.linspace(0, 60, 6001))[:, 2]
    assert torque.min() >= 0 and torque.max() <= 1 + 1e-12 and torque.sum() / 100 == pytest.approx(10, abs=0.02)


def test_an_on_off_log_holds_each_value_and_weak_thrust_is_named():
    time, torque, rates = np.arange(120.0), np.zeros((120, 3)), [np.array([0.01, -0.02, 0.03])]
    for first, axis, size in ((10, 0, 0.5), (40, 1, 0.5), (70, 2, -0.5), (95, 0, -0.5)):
        torque[first : first + 3, axis] = size
    for logged in torque[:-1]:
        field = lambda _, w, acting=0.96 * logged: np.linalg.solve(TENSOR, np.cross(TENSOR @ w, w) + acting)  # noqa: E731
        rates.append(solve_ivp(field, (0, 1), rates[-1], rtol=1e-9, atol=1e-12).y[:, -1])
    data = rbfit.Telemetry(time, rates=noisy(np.array(rates), 2e-5), torque=torque)
    unsaid, told = (rbfit.fit(rbfit.RigidBody(torque_scale=scale), data) for scale in (None, [0.96] * 3))
    assert_recovers(told, **TRUTH)
    assert unsaid.values["inertia_xx"] == pytest.approx(12 / 0.96, rel=1e-3) and not unsaid.flags
    assert assumes(unsaid, "torque_scale") and not assumes(told, "torque_scale")


class Coupling(rbfit.Torque):
    matrix: np.ndarray

    def torque(self, t, motion, state):
        return self.matrix @ motion.rates


def test_a_joint_fit_pads_only_the_tables_of_inputs():
    from rbfit.fitting.problem.unknowns import Unknowns
    from rbfit.guides.guide import guide_for

    model, times = rbfit.RigidBody(torques=Coupling(matrix=np.eye(3))), (np.arange(300.0), np.arange(700.0))
    records = [
        rbfit.Telemetry(time, rates=np.ones((len(time), 3)), torque=np.outer(np.sin(time), [1, 0, 0])) for time in times
    ]
    unknowns = Unknowns([guide_for(model).for_record(one.time, one.channels) for one in records], records)
    assert (3, 3) in unknowns.leaves and (7, 4096) in unknowns.leaves


@pytest.mark.parametrize("cells", ["steady", "noise", "wandering", "text"])
def test_a_wheel_that_does_not_move_the_body_is_left_out_and_named(cells):
    time, random = np.arange(300.0) / 4, np.random.default_rng(0)
    rates = noisy(euler_rates(TENSOR, [0.3, 0.2, 1.0], time), 1e-3)
    wheel = {
        "steady": np.full(300, 2000.0),
        "noise": random.normal(0, 2, 300),
        "wandering": np.cumsum(random.normal(0, 2, 300)),
        "text": ["12", "OFF", "high"] * 100,
    }[cells]
    table = {"time [s]": time} | {f"w{axis} [rad/s]": column for axis, column in zip("xyz", rates.T, strict=True)}
    data = rbfit.read(table | {"rw1 [rpm]": wheel})
    assert list(data.channels) == ["rates"] and np.array_equal(data.rates, rbfit.read(table).rates)
    assert "was left out" in data.source.notes[0] and "rw1" in data.source.notes[0]
    if cells != "text":
        asked = rbfit.read(table | {"rw1 [rpm]": wheel}, sensors=["wheels"])
        np.testing.assert_allclose(asked["wheel_speed"], wheel * np.pi / 30)
