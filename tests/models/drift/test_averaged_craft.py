"""`averaged` against the full equations, by SciPy where they are short enough to write down."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import rbfit

HUB, FIRST_RATES = np.array([40.0, 33.0, 15.0]), np.array([0.08, 0.0, 1.0])
J, COUPLING = 0.015, 0.007  # a thousandth of I3
SAMPLES = 201


def with_sphere(scale=1.0, **more):
    return rbfit.RigidBody(
        I1=HUB[0],
        I2=HUB[1],
        I3=HUB[2],
        w0=FIRST_RATES,
        parts=[rbfit.KaneDamper(J=scale * J, damping=scale * COUPLING), *more.values()],
    )


def energy_by_scipy(times, scale=1.0, rotor=(0.0, 0.0, 0.0)):
    (a, b, c), (p, q, r), coupling, sphere = HUB, rotor, scale * COUPLING, scale * J

    def field(_, state):
        x, y, z, u, v, w = state
        hx, hy, hz, mx, my, mz = (
            a * x + p,
            b * y + q,
            c * z + r,
            coupling * (u - x),
            coupling * (v - y),
            coupling * (w - z),
        )
        hub = (hy * z - hz * y + mx) / a, (hz * x - hx * z + my) / b, (hx * y - hy * x + mz) / c
        return *hub, v * z - w * y - mx / sphere, w * x - u * z - my / sphere, u * y - v * x - mz / sphere

    path = solve_ivp(field, times[[0, -1]], np.tile(FIRST_RATES, 2), "DOP853", times, rtol=1e-7, atol=1e-10).y
    return (HUB @ path[:3] ** 2 + sphere * np.sum(path[3:] ** 2, axis=0)) / 2


def misses(times, slow, full):
    """The share by which the slow model is late, at the energies of the middle of the drift."""
    levels = full[0] + np.linspace(0.1, 0.95, 18) * (full[-1] - full[0])
    return np.interp(-levels, -np.asarray(slow), times) / np.interp(-levels, -np.minimum.accumulate(full), times) - 1


def test_a_sphere_takes_a_triaxial_body_through_the_separatrix_as_the_full_equations_do():
    times = np.linspace(0, 3.5e4, SAMPLES)
    slow = rbfit.simulate(rbfit.averaged(with_sphere()), times)
    assert slow["nutation"][-1] > np.radians(80)  # the separatrix lies at 72°
    worst = np.abs(misses(times, slow["energy"], energy_by_scipy(times))).max()
    assert worst < slow["averaging_error"].mean() < 0.01
    np.testing.assert_allclose(slow["power"][1:-1], -np.gradient(slow["energy"], times)[1:-1], rtol=0.05)


def test_a_heavy_part_states_an_error_that_covers_the_true_one():
    times = np.linspace(0, 700.0, SAMPLES)
    slow = rbfit.simulate(rbfit.averaged(with_sphere(50.0)), times)
    worst = np.abs(misses(times, slow["energy"], energy_by_scipy(times, 50.0))).max()
    assert 0.01 < worst < slow["averaging_error"].mean() and slow["averaging_error"].mean() > 0.1


def test_a_rotor_off_the_axes_moves_the_end_of_the_drift():
    times, rotor = np.linspace(0, 3.5e4, SAMPLES), (0.3, 0.0, 3.0)
    slow = rbfit.simulate(rbfit.averaged(with_sphere(rotor=rbfit.Rotor(rotor_momentum=rotor))), times)
    assert np.abs(misses(times, slow["energy"], energy_by_scipy(times, rotor=rotor))).max() < 0.003
    assert np.degrees(slow["nutation"][-1]) < 76


class Leaf(rbfit.Part):
    """A mass on a leaf spring that hardens."""

    stiffness: float = rbfit.parameter("N/m", positive=True)
    damping: float = rbfit.parameter("N s/m", positive=True)

    def masses(self, q):
        return [(0.015, jnp.array([1.0 - q[0] ** 2 / 20, 0.0, q[0]]))]

    def potential(self, q):
        return self.stiffness * (q[0] ** 2 / 2 + q[0] ** 4 / 40)

    def dissipation(self, q, speeds):
        return self.damping * speeds[0] ** 2 / 2


def test_a_users_nonlinear_part_passes_through_resonance_on_a_tilted_hub():
    leaf = Leaf(stiffness=0.015 * 0.55**2, damping=2 * 0.3 * 0.015 * 0.55)
    body = rbfit.RigidBody(
        I1=60.0, I2=55.0, I3=15.0, axes=[0.1, -0.2, 0.3], nu0=0.2, H=15.0, hub_mass=50.0, parts=[leaf]
    )
    times = np.linspace(0, 1.6e4, SAMPLES)
    slow, full = rbfit.simulate(rbfit.averaged(body), times), rbfit.simulate(body, times)
    assert slow["nutation"][-1] > np.radians(70)
    np.testing.assert_allclose(slow["momentum"], full["momentum"], rtol=1e-6)
    assert np.abs(misses(times, slow["energy"], np.asarray(full["energy"]))).max() < 0.01


class Friction(rbfit.Torque):
    friction: float = rbfit.parameter("N m s", positive=True)

    def torque(self, t, motion, state):
        return -self.friction * motion.rates


@pytest.mark.parametrize("torque", [rbfit.Eddy(eddy=1e-3), Friction(friction=1e-3)], ids=["closed form", "own"])
def test_a_viscous_torque_brakes_each_axis_of_a_symmetric_body_by_itself(torque):
    times = np.linspace(0, 5e4, SAMPLES)
    body = rbfit.RigidBody(I1=40.0, I2=40.0, I3=15.0, w0=FIRST_RATES, torques=[torque])
    slow, across, along = (
        rbfit.simulate(rbfit.averaged(body), times),
        0.08 * np.exp(-times / 4e4),
        np.exp(-times / 1.5e4),
    )
    np.testing.assert_allclose(slow["nutation"], np.arctan2(40 * across, 15 * along), rtol=1e-6)
    np.testing.assert_allclose(slow["total_rate"], np.hypot(across, along), rtol=1e-6)


def test_the_gravity_gradient_turns_the_momentum_about_the_orbits_normal():
    mu, radius, tilt, nu = 3.986e14, 7e6, 0.7, 0.4
    orbit = rbfit.GravityGradient(mu=mu, r0=[radius, 0, 0], v0=[0, (mu / radius) ** 0.5, 0])
    body = rbfit.RigidBody(I1=40.0, I2=40.0, I3=15.0, nu0=nu, H=15.0, attitude0=[0, tilt - nu, 0], torques=[orbit])
    times = 2 * np.pi * (radius**3 / mu) ** 0.5 * np.arange(SAMPLES) / 2
    slow = rbfit.simulate(rbfit.averaged(body), times)
    rate = 1.5 * mu / radius**3 * (40 - 15) / 15 * np.cos(tilt) * (1 - 1.5 * np.sin(nu) ** 2)
    np.testing.assert_allclose(
        np.arctan2(slow["heading"][:, 1], slow["heading"][:, 0]), rate * times, rtol=5e-3, atol=1e-9
    )
    np.testing.assert_allclose(slow["nutation"], nu, atol=1e-8)


def test_a_flat_spin_date_has_a_gradient_under_jit_and_vmap():
    def date(logs):
        body = with_sphere().replace(kane_damping=jnp.exp(logs[0]), I2=jnp.exp(logs[1]))
        return rbfit.time_to(rbfit.averaged(body), "nutation", 1.48, within=1e5, samples=32)

    points = np.log([COUPLING, HUB[1]]) + 1e-3 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    dates, slopes = jax.jit(jax.vmap(jax.value_and_grad(date)))(points)
    np.testing.assert_allclose(slopes[0], (dates[1::2] - dates[2::2]) / 2e-3, rtol=2e-3)


def test_without_parts_or_torques_it_is_the_preset():
    body = rbfit.DissipativeBody(inertia=np.diag(HUB), w0=FIRST_RATES, gamma=1e-5)
    slow = rbfit.averaged(body)
    assert type(slow) is rbfit.AveragedBody and slow.has_closed_form()
    np.testing.assert_allclose([slow.I1, slow.I2, slow.I3, slow.gamma], [*HUB, 1e-5])


class Own(rbfit.RigidBody):
    def vector_field(self, t, y):
        return -y


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (rbfit.Rimrott(), "takes a craft"),
        (Own(), "equations of its own"),
        (rbfit.RigidBody(torques=rbfit.KnownInputs([0.0, 1.0], torque=np.ones((2, 3)))), "follows a log"),
        (rbfit.RigidBody(inertia=rbfit.Free()), "plain number"),
    ],
)
def test_what_has_no_average_is_refused(given, message):
    with pytest.raises(rbfit.InputError, match=message):
        rbfit.averaged(given)
