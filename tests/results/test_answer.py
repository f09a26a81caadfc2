"""The text leads with the answer. Most fits here are saved ones, which cost no compilation."""

import dataclasses
import re
from pathlib import Path

import numpy as np
import pytest
from support import drift_record, noisy

import rbfit
from rbfit.models import catalog
from rbfit.results.answer import answer, equations
from rbfit.results.result import ByName, Flag


def saved(name):
    return rbfit.load(Path(__file__).parent / f"version1/synthetic_{name}.json")


def first_paragraph(result):
    return " ".join(repr(result).split("\n\n")[0].split())


def number_after(words, text):
    return float(re.search(re.escape(words) + r" \(?([-\d.e]+)", text)[1])


def test_a_drift_gives_its_law_its_parameters_and_its_end(beta_fit):
    text = first_paragraph(beta_fit)
    assert text.startswith("The nutation grows") and "Rimrott's law" in text and "flat spin" in text
    assert number_after("time constant of", text) == pytest.approx(1 / 1.5e-4 / 3600, rel=0.01)
    assert number_after("beta =", text) == pytest.approx(1.5e-4 * 60.0**3 / (4 * 18.0**4), rel=0.01)
    assert number_after("at about", text) == pytest.approx(np.degrees(18 / 10), abs=0.5)


def test_a_decay_ends_in_a_pure_spin():
    text = first_paragraph(rbfit.fit(rbfit.Rimrott(), drift_record(nu0=0.8, rate=-3e-5)))
    assert "decays" in text and "pure spin" in text and "deg/s" not in text


def test_a_steady_angle_is_given_no_end():
    text = first_paragraph(rbfit.fit(rbfit.Rimrott(), drift_record(nu0=0.3, rate=0.0)))
    assert "no clear drift" in text and "ends" not in text


def test_a_tumble_gives_the_ratios_and_no_moment(rigid_fit):
    text = first_paragraph(rigid_fit)
    assert number_after("in the ratio", text) == pytest.approx(0.45, abs=0.01)
    assert "does not give their size" in text and "drag" not in text and "kg" not in repr(rigid_fit)


def test_a_known_torque_gives_the_moments():
    assert number_after("I1 =", answer(saved("logged_torque"))) == pytest.approx(10, rel=0.02)


def test_an_arbitrary_scale_is_not_shown_as_measured():
    result = saved("dissipative")
    row = next(line for line in repr(result).splitlines() if line.startswith("gamma"))
    assert "arbitrary scale" in row and "N m s" not in row and "gamma =" not in answer(result)
    assert number_after("at about", answer(result)) == pytest.approx(np.degrees(np.linalg.norm([3, 1.6, 5]) / 10), 0.02)


def test_a_damper_is_named_with_its_parameters():
    text = answer(saved("spring_damper"))
    assert number_after("stiffness =", text) == pytest.approx(2.0, rel=0.05) and "spring-damper" in text


def test_a_spin_that_speeds_up():
    time = np.linspace(0, 100, 30)
    result = rbfit.fit(rbfit.SpinDown(), rbfit.Telemetry(time=time, spin_rate=noisy(np.exp(time / 200), 1e-3)))
    assert number_after("speeds up, by a factor of e in", answer(result)) == pytest.approx(200, rel=0.01)


def test_what_undermines_the_answer_comes_first(drift_fit):
    poor = dataclasses.replace(drift_fit, warnings=(Flag("poor_fit", "It misses."),))
    assert first_paragraph(poor).startswith("The model does not describe the data")
    assert not answer(dataclasses.replace(drift_fit, converged=False))


def test_a_long_table_of_windows_is_short_and_keeps_the_odd_one(drift_fit):
    odd = dataclasses.replace(drift_fit, values=ByName(drift_fit.values | {"time_constant": 9e3}))
    windows = (drift_fit,) * 11 + (odd,) + (drift_fit,) * 28
    joint = dataclasses.replace(drift_fit, windows=windows, data=drift_fit.data * 40, models=drift_fit.models * 40)
    short, full = (re.findall(r"^(\d+) .* h\b", joint.text(all_windows=every), re.M) for every in (False, True))
    assert len(short) == 6 and {"1", "12", "40"} <= set(short) and len(full) == 40


def test_the_windows_show_the_inertia_before_the_bias():
    header = next(line for line in repr(saved("joint_bias")).splitlines() if line.startswith("window"))
    assert header.split()[3:5] == ["ratio_min", "ratio_mid"]


@pytest.mark.parametrize("name", catalog.MODELS)
def test_every_model_states_its_equation(name):
    assert "=" in equations(catalog.model_class(name)())[0][1]


def test_a_changed_model_does_not_state_its_parents_equation():
    class Changed(rbfit.RigidBody):
        def vector_field(self, t, y):
            return -y

    assert [label for label, _ in equations(Changed(torques=[rbfit.Eddy()]))] == ["eddy"]
