"""Random spinners and what their sensors read, from SciPy's integration."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import rbfit
from tests.support import scipy_solve

POSITION = np.array([0.4, -0.2, 0.3])
OFFSET = np.array([4e-6, -9e-6, 2e-6])


class Spinner(NamedTuple):
    moments: np.ndarray
    axes: np.ndarray  # columns
    time: np.ndarray
    rates: np.ndarray
    acceleration: np.ndarray
    attitude: Rotation

    @property
    def ratios(self):
        return dict(zip(("ratio_min", "ratio_mid"), np.sort(self.moments)[:2] / self.moments.max(), strict=True))

    @property
    def known(self):
        return dict(zip(("I1", "I2", "I3"), self.moments, strict=True))

    def seen(self, vectors):
        return self.attitude.inv().apply(vectors)


def spinner(moments, w0, time, axes=None, gamma=0.0, attitude0=(0.3, -0.8, 0.5)):
    """`w0` is in principal axes."""
    axes, moments = np.eye(3) if axes is None else axes, np.asarray(moments, float)
    first, second, third = moments

    def change(x, y, z):
        a, b, c = first * x, second * y, third * z
        p, q, r = b * z - c * y, c * x - a * z, a * y - b * x
        loss = gamma * (b * r - c * q), gamma * (c * p - a * r), gamma * (a * q - b * p)
        return (p + loss[0]) / first, (q + loss[1]) / second, (r + loss[2]) / third

    def field(_, state):
        x, y, z, i, j, k, w = state
        turn = w * x + j * z - k * y, w * y + k * x - i * z, w * z + i * y - j * x, -(i * x + j * y + k * z)
        return [*change(x, y, z), *(part / 2 for part in turn)]

    frame = Rotation.from_matrix(axes)
    states = scipy_solve(field, [*w0, *(Rotation.from_rotvec(attitude0) * frame).as_quat()], time)
    rates, attitude = states[:, :3], Rotation.from_quat(states[:, 3:]) * frame.inv()
    return Spinner(moments, axes, time, rates @ axes.T, np.column_stack(change(*rates.T)) @ axes.T, attitude)


def random_spinner(seed, tilted=False, samples=400, losses=0.0):
    """Prolate or oblate, about any axis, with a wobble of 1° to 60°. It loses about `losses` e-folds of that."""
    random = np.random.default_rng(seed)
    spread = random.uniform(0.03, 1, 3) ** 2
    moments = 10 * (spread.sum() - spread)
    spin_axis = moments.argmax() if random.uniform() < 0.5 else moments.argmin()
    angle, azimuth = np.radians(60 ** random.uniform()), random.uniform(0, 2 * np.pi)
    across = np.sin(angle) * np.array([np.cos(azimuth), np.sin(azimuth)])
    momentum = np.insert(across, spin_axis, np.cos(angle) * random.choice([-1, 1]))
    size = random.uniform(0.3, 1.2) / np.linalg.norm(momentum / moments)
    time = np.arange(samples, dtype=float)
    gamma = losses / samples / (size**2 * np.ptp(1 / moments))
    axes = Rotation.random(rng=random).as_matrix() if tilted else None
    return spinner(moments, size * momentum / moments, time, axes, gamma, random.normal(size=3)), gamma


def orbital_field(time):
    """A dipole along a circular orbit of 95 minutes at 70° inclination, in inertial axes."""
    angle, tilt = 0.7 + time * 2 * np.pi / 5700, np.radians(70)
    place = np.column_stack([np.cos(angle), np.sin(angle) * np.cos(tilt), np.sin(angle) * np.sin(tilt)])
    return 2.4e-5 * ([0, 0, 1] - 3 * place[:, 2:] * place)


def readings(body, kind, seed=0):
    """The channels of one kind of sensor, with noise."""
    random, rates = np.random.default_rng(seed), body.rates
    sun, field = body.seen([0.6, 0.0, 0.8]), orbital_field(body.time)
    force = np.cross(body.acceleration, POSITION) + np.cross(rates, np.cross(rates, POSITION))
    name, values, sigma, absent = {
        "gyro": ("rates", rates, 2e-4, []),
        "two gyros": ("rates", rates, 2e-4, [2]),
        "one gyro": ("rates", rates, 2e-4, [1, 2]),
        "accelerometer": ("specific_force", force, 2e-4, []),
        "one accelerometer": ("specific_force", force, 2e-4, [0, 1]),
        "sun vector": ("sun_vector", sun, 2e-3, []),
        "sun angle": ("sun_angle", np.arccos(sun[:, 2]), 2e-3, []),
        "magnetometer": ("magnetic_field", body.seen(field) + OFFSET, 6e-8, []),
        "reference": ("magnetic_field", body.seen(field) + OFFSET, 6e-8, []),
    }[kind]
    values = values + random.normal(0, sigma, values.shape)
    if absent:
        values[:, absent] = np.nan
    return {name: values} | ({"field_reference": field} if kind == "reference" else {})


def record(body, *kinds):
    channels = {name: values for k, kind in enumerate(kinds) for name, values in readings(body, kind, k).items()}
    return rbfit.Telemetry(body.time, **channels)


def passes(kind, moments, gamma, starts, offsets, angle=0.1, seed=0):
    """Ground passes of a symmetric body, whose tan ν changes exponentially between them, and ν at each start."""
    random, (across, _, axial) = np.random.default_rng(seed), moments
    angles = np.arctan(np.tan(angle) * np.exp(gamma * axial**2 * (1 / axial - 1 / across) * starts))
    parts = []
    for number, (nu, azimuth) in enumerate(zip(angles, random.uniform(0, 2 * np.pi, len(starts)), strict=True)):
        w0 = axial * np.array([np.sin(nu) * np.cos(azimuth), np.sin(nu) * np.sin(azimuth), np.cos(nu)]) / moments
        parts.append(readings(spinner(moments, w0, offsets, attitude0=random.normal(size=3)), kind, number))
    channels = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return rbfit.Telemetry(np.add.outer(starts, offsets).ravel(), **channels), angles
