"""Fits of composed craft to synthetic rates from SciPy, without start values."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import cli, scipy_solve

import rbfit
from rbfit.models import catalog

TIMES = np.linspace(0, 120, 400)
MOMENTS = np.array([30.0, 27.0, 20.0])


def noisy(rates):
    return rbfit.Telemetry(time=TIMES, rates=rates + np.random.default_rng(1).normal(0, 2e-4, rates.shape))


@pytest.mark.parametrize(
    ("wheel", "w0"),
    [([0.0, 0.0, 4.0], [0.4, 0.1, 1.0]), ([3.0, -2.0, -30.0], [0.3, 0.1, 0.6]), ([0.0, 5.0, 40.0], [0.2, 0.1, 0.0])],
    ids=["weak", "against the spin", "despun"],
)
def test_a_rotor_is_found(wheel, w0):
    rates = scipy_solve(lambda _, w: np.cross(MOMENTS * w + wheel, w) / MOMENTS, w0, TIMES)
    result = rbfit.fit(rbfit.RigidBody(I3=20.0, drag=0.0, parts=[rbfit.Rotor()]), noisy(rates))
    for axis, truth in zip("xyz", wheel, strict=True):
        error = result.errors[f"rotor_momentum_{axis}"]
        assert abs(result.values[f"rotor_momentum_{axis}"] - truth) < 4 * error < 2.0


def test_two_like_spring_masses_from_the_command_line(tmp_path):
    """Opposite particles that move against each other leave the centre of mass still: two of the textbook damper."""

    def field(_, y):
        w, x, v = y[:3], y[3], y[4]
        r, n = np.array([0.4, 0.0, x]), np.array([0.0, 0.0, 1.0])
        a, lever = 2 * v * np.cross(w, n) + np.cross(w, np.cross(w, r)), np.cross(r, n)
        matrix = np.block(
            [[np.diag(MOMENTS) + 8 * (r @ r * np.eye(3) - np.outer(r, r)), 8 * lever[:, None]], [8 * lever, 8]]
        )
        change = np.linalg.solve(matrix, [*(np.cross(MOMENTS * w, w) - 8 * np.cross(r, a)), -6 * x - 4 * v - 8 * a[2]])
        return [*change[:3], v, change[3]]

    rates = noisy(scipy_solve(field, [0.1, 0.0, 1.0, 0.0, 0.0], TIMES)[:, :3])["rates"]
    header = "synthetic\ntime [s],wx [rad/s],wy [rad/s],wz [rad/s]"
    np.savetxt(tmp_path / "synthetic.csv", np.column_stack([TIMES, rates]), delimiter=",", header=header)
    known = "I3=20 drag=0 axes=0,0,0 spring_mass=4 spring1_position=0.4,0,0 spring2_position=-0.4,0,0 spring_speed0=0"
    words = [word for value in [*known.split(), "spring_displacement0=0"] for word in ("--set", value)]
    words += ["--part", "spring-mass"] * 2 + ["--free", "spring_stiffness", "--free", "spring_damping"]
    assert cli("fit", tmp_path / "synthetic.csv", *words, "--save", tmp_path / "fit.json").status == 0
    result = rbfit.load(tmp_path / "fit.json")
    for name, truth in {"spring_stiffness": 3.0, "spring_damping": 2.0, "I1": 30.0}.items():
        assert abs(result.values[name] - truth) < 4 * result.errors[name] < 0.05 * truth
    assert result.model.parts[1].stiffness == result.values["spring_stiffness"]
    assert result.values["rate"] > 0  # about the least moment, nutation grows


def test_the_command_line_lists_parts_and_refuses_them_on_a_drift_law():
    assert "panel_stiffness" in cli("models", "panel").out
    assert [part["name"] for part in cli("models", "--json").json["parts"]] == list(catalog.PARTS)
    assert "takes no --part" in cli("stability", "--model", "rimrott", "--part", "rotor", "--set", "A=1").err


def test_the_page_names_every_part_and_parameter():
    named = set(re.findall(r"`([\w-]+)`", (Path(__file__).parents[3] / "docs" / "models.md").read_text("utf-8")))
    for name in catalog.PARTS:
        part = catalog.part_class(name)()
        assert {name, type(part).__name__, *map(part.naming([part], 0), part.parameters())} <= named
