import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import assert_recovers, cli, noisy, scipy_solve

import rbfit

RADIUS, MU = 6370e3, 9.81 * 6370e3**2
CIRCULAR = np.sqrt(MU / RADIUS)
TIMES = np.linspace(0, 20000, 200)
TILTED = Rotation.from_euler("ZXZ", [0.8, 0.5, -1.2])


def launch(speed, climb=0.0, turn=TILTED):
    v0 = speed * CIRCULAR * np.array([np.sin(climb), np.cos(climb), 0])
    return rbfit.Kepler(mu=MU, r0=turn.apply([RADIUS, 0, 0]), v0=turn.apply(v0))


def newton(orbit, times):
    return scipy_solve(lambda _, y: [*y[3:], *-MU * y[:3] / np.linalg.norm(y[:3]) ** 3], [*orbit.r0, *orbit.v0], times)


def test_circular_and_escape_speed():
    derived = launch(1.0).derived()
    assert (round(float(derived["circular_speed"])), round(float(derived["escape_speed"]))) == (7905, 11179)


@pytest.mark.parametrize(
    ("e", "conic"), [(-0.5, "ellipse"), (0.0, "circle"), (0.6, "ellipse"), (1.0, "parabola"), (2.5, "hyperbola")]
)
def test_a_tangential_launch_follows_its_conic(e, conic):
    orbit = launch(np.sqrt(1 + e), turn=Rotation.identity())
    found, derived, p = rbfit.simulate(orbit, TIMES), orbit.derived(), RADIUS * (1 + e)
    assert_allclose(found["rho"], p / (1 + e * np.cos(found["phi"])), rtol=1e-11)
    assert_allclose(found["rho"] * found["cylindrical_velocity"][:, 1], RADIUS * orbit.v0[1], rtol=1e-11)
    assert derived["eccentricity"] == pytest.approx(abs(e), abs=1e-14)
    assert derived["semi_latus_rectum"] == pytest.approx(p)
    assert orbit.conic() == conic


@pytest.mark.parametrize("speed", [0.2, 0.7, 1.0, 1.4, 2**0.5, 1.42, 3.0, 30.0])
@pytest.mark.parametrize("climb", [-1.3, 0.0, 1.0])
def test_the_closed_form_agrees_with_scipy(speed, climb):
    orbit, times = launch(speed, climb), TIMES * (0.2 if speed < 1 else 1)
    found, expected = rbfit.simulate(orbit, times), newton(orbit, times)
    assert_allclose(found["position"], expected[:, :3], atol=1e-6 * np.abs(expected[:, :3]).max())
    assert_allclose(found["specific_energy"], (speed**2 / 2 - 1) * CIRCULAR**2, atol=1e-9 * (speed * CIRCULAR) ** 2)


def test_a_million_orbits_later_the_ellipse_closes():
    orbit = launch(1.2, 0.3)
    later = rbfit.simulate(orbit, TIMES + 1e6 * float(orbit.derived()["period"]))["position"]
    assert_allclose(later, rbfit.simulate(orbit, TIMES)["position"], atol=1e-7 * RADIUS)


def test_elements_of_a_tilted_ellipse():
    derived, a = launch(np.sqrt(1.3)).derived(), RADIUS / 0.7
    angles = [derived[name] for name in ("ascending_node", "inclination", "periapsis_argument", "true_anomaly")]
    assert_allclose(angles, [0.8, 0.5, -1.2, 0], atol=1e-12)
    lengths = [derived[name] for name in ("semi_major_axis", "periapsis", "period")]
    assert_allclose(lengths, [a, RADIUS, 2 * np.pi * np.sqrt(a**3 / MU)])


def test_cylindrical_components_are_the_derivatives_of_the_coordinates():
    found, step = rbfit.simulate(launch(1.1, 0.2), TIMES / 100), TIMES[1] / 100
    rho, phi, z = found["rho"], np.unwrap(found["phi"]), found["position"][:, 2]
    rho1, phi1, z1 = ((x[2:] - x[:-2]) / (2 * step) for x in (rho, phi, z))
    rho2, phi2, z2 = (np.diff(x, 2) / step**2 for x in (rho, phi, z))
    rho = rho[1:-1]
    assert_allclose(found["cylindrical_velocity"][1:-1].T, [rho1, rho * phi1, z1], atol=0.01)
    expected = [rho2 - rho * phi1**2, 2 * rho1 * phi1 + rho * phi2, z2]
    assert_allclose(found["cylindrical_acceleration"][1:-1].T, expected, atol=2e-5)


def test_reverse_derivatives_agree_with_differences_even_on_a_parabola():
    orbit = launch(1.0)
    x = lambda speed: rbfit.simulate(orbit.replace(v0=speed * orbit.v0), 5000.0)["position"][0]  # noqa: E731
    slope = jax.jit(jax.grad(x))
    for speed in (1.0, 2**0.5, 2.0):
        ahead, behind = (newton(launch(speed + step), [5000.0])[0, 0] for step in (1e-5, -1e-5))
        assert slope(speed) == pytest.approx((ahead - behind) / 2e-5, rel=1e-5)


@pytest.mark.parametrize(
    ("speed", "times"),
    [
        (1.0, TIMES),
        (1.2, 10 * TIMES),
        (2.0, TIMES),
        (1.1, TIMES / 50),
        (1.05, np.concatenate([first + np.linspace(0, 600, 20) for first in (0, 13000, 50000, 86000)])),
        (1.1, np.array([0.0, 1500, 3700, 5200, 6100, 8000])),
    ],
    ids=["circle", "many turns", "hyperbola", "short arc", "passes", "sparse"],
)
def test_positions_give_mu_and_the_initial_state(speed, times):
    orbit = launch(speed, 0.2 * (speed != 1))
    data = rbfit.Telemetry(time=times, position=noisy(newton(orbit, times)[:, :3], 500.0))
    result = rbfit.fit(rbfit.Kepler(), data)
    assert_recovers(result, mu=MU, r0=orbit.r0, v0=orbit.v0)
    assert result.errors["mu"] < 0.01 * MU
    assert ("period" in result.values) == (speed < 2**0.5)
    assert not result.flags


def test_the_command_line_fits_what_it_simulates(tmp_path):
    given = ["--set=mu=3.986e14", "--set=r0=7000,0,0km", "--set=v0=0,7,3km/s", "--duration=3h", "--noise=position=1km"]
    cli("simulate", "--model=kepler", *given, "--channels=position", "--output", tmp_path / "orbit.csv")
    assert cli("fit", tmp_path / "orbit.csv", "--json").json["estimates"]["mu"]["value"] == pytest.approx(
        3.986e14, 1e-4
    )


@pytest.mark.parametrize("cycles", [0.3, 40])
def test_the_isoelastic_ellipse_and_its_fit(cycles):
    times = np.linspace(0, cycles * np.pi, 200)
    path = TILTED.apply(np.column_stack([3 * np.cos(2 * times + 1), np.sin(2 * times + 1), 0 * times]))
    spring = rbfit.Isoelastic(omega0=2.0, r0=path[0], v0=TILTED.apply([-6 * np.sin(1), 2 * np.cos(1), 0]))
    found = rbfit.simulate(spring, times)
    assert_allclose(found["position"], path, atol=1e-12)
    assert_allclose(found["acceleration"], -4 * path, atol=1e-11)
    assert_allclose(found["specific_energy"], 20)
    result = rbfit.fit(rbfit.Isoelastic(), rbfit.Telemetry(time=times, position=noisy(path, 0.02)))
    assert_recovers(result, omega0=2.0, semi_major_axis=3.0, semi_minor_axis=1.0, eccentricity=8**0.5 / 3)


@pytest.mark.parametrize("kind", [rbfit.Kepler, rbfit.GravityGradient, rbfit.GravityGradientBody])
@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"mu": -1.0}, "must be positive"),
        ({"r0": [0, 0, 0]}, "at the centre"),
        ({"r0": [7e6, 0, 0], "v0": [-10.0, 0, 0]}, "through the centre"),
        ({"r0": [7e6, 0, 0], "v0": [0, 0, 0]}, "through the centre"),
    ],
)
def test_invalid_orbits_are_refused(kind, values, message):
    with pytest.raises(rbfit.InputError, match=message):
        kind(**values)


def test_velocities_alone_are_refused():
    with pytest.raises(rbfit.InputError, match="needs a position"):
        rbfit.fit(rbfit.Kepler(), rbfit.Telemetry(time=TIMES, velocity=np.ones((200, 3))))
