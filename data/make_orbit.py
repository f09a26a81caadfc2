"""Write synthetic_orbit.csv and synthetic_orbit.tle beside this one. Every turn is integrated, with no code of rbfit's.

The craft has a sphere in fluid, a magnetic dipole, eddy currents and the gravity gradient. Its orbit is invented.
"""

import datetime
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import ppigrf
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation
from sgp4.api import Satrec

jax.config.update("jax_enable_x64", True)

EPOCH, DAY, RECORDED, FLOWN = datetime.datetime(2027, 4, 1), 86400, 8, 24  # days
STEP, SAMPLE, TABLE = 0.25, 3, 6  # s
ELEMENTS = (
    "1 99998U 27001A   27091.00000000  .00000800  00000-0  40000-4 0  999",
    "2 99998  74.0000 210.0000 0012000  40.0000 100.0000 15.10000000    1",
)
MOMENTS, SPHERE, COUPLING = np.array([0.95, 0.9, 0.5]), 4.5e-5, 9e-6  # kg m^2, kg m^2, N m s
DIPOLE, TENSOR, FIRST_RATES = np.array([0.12, -0.2, 0.08]), 110.0, np.radians([0.8, 0.0, 12.0])
MOUNTING = Rotation.from_rotvec([0.02, -0.03, 0.01])  # takes the principal axes to the sensors'
BIAS_DEG, THERMAL_DEG, NOISE_DEG = np.array([0.05, 0.02, -0.04]), np.array([0.003, -0.004, 0.002]), 0.01
GOAL = 50.0  # deg


def tle() -> list[str]:
    return [line + str(sum(int(c) if c.isdigit() else c == "-" for c in line) % 10) for line in ELEMENTS]


def orbit() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The position, the field and its rate of change in TEME axes; whether a station sees the craft; and the Sun."""
    craft, time = Satrec.twoline2rv(*tle()), np.arange(0.0, FLOWN * DAY + 180, 90)
    position = craft.sgp4_array(np.full(len(time), craft.jdsatepoch), craft.jdsatepochF + time / DAY)[1]
    days = craft.jdsatepoch + craft.jdsatepochF - 2451545 + time / DAY
    earth = Rotation.from_euler("z", (280.46061837 + 360.98564736629 * days)[:, None], degrees=True)
    x, y, z = (fixed := earth.inv().apply(position)).T
    radius, longitude = np.linalg.norm(fixed, axis=1), np.arctan2(y, x)
    colatitude = np.arccos(z / radius)
    places = np.array([radius, np.degrees(colatitude), np.degrees(longitude)])
    up, south, east = np.hstack([np.array(ppigrf.igrf_gc(*some, EPOCH))[:, 0] for some in np.array_split(places, 8, 1)])
    local = Rotation.from_euler("yz", np.column_stack([colatitude, longitude]))
    field = CubicSpline(time, 1e-9 * (earth * local).apply(np.column_stack([south, east, up])))
    fine = np.arange(0.0, FLOWN * DAY + 2 * TABLE, TABLE)
    position, fixed = CubicSpline(time, 1e3 * position)(fine), CubicSpline(time, fixed)(fine)
    station = np.array([0.55, 0.1, 0.8292])
    sight = fixed - 6371 * station
    sunward = position @ np.array([0.98, 0.18, 0.08])
    lit = (sunward > 0) | (np.sum(position**2, axis=1) - sunward**2 > 6.371e6**2)
    return (
        np.hstack([position, field(fine), field(fine, 1)]),
        sight @ station > 0.25 * np.linalg.norm(sight, axis=1),
        lit,
    )


def flight(table: np.ndarray) -> np.ndarray:
    """Every SAMPLE seconds: the rates, and the field in the principal axes. By Runge and Kutta."""

    def in_body(t: jax.Array, quaternion: jax.Array) -> jax.Array:
        row, share = (t // TABLE).astype(int), t % TABLE / TABLE
        first, second = jax.lax.dynamic_slice_in_dim(jnp.asarray(table), row, 2)
        vectors, axis = (first + share * (second - first)).reshape(3, 3), -quaternion[:3]
        return vectors + 2 * jnp.cross(axis, jnp.cross(axis, vectors) + quaternion[3] * vectors) / (
            quaternion @ quaternion
        )

    def change(t: jax.Array, y: jax.Array) -> jax.Array:
        w, sphere, quaternion = y[:3], y[3:6], y[6:]
        r, field, field_rate = in_body(t, quaternion)
        torque = jnp.cross(DIPOLE + TENSOR * (jnp.cross(w, field) - field_rate), field) + COUPLING * (sphere - w)
        torque += 3 * 3.986004418e14 / (r @ r) ** 2.5 * jnp.cross(r, MOMENTS * r)
        turning = jnp.append(quaternion[3] * w + jnp.cross(quaternion[:3], w), -quaternion[:3] @ w) / 2
        slipping = jnp.cross(sphere, w) - COUPLING / SPHERE * (sphere - w)
        return jnp.concatenate([(jnp.cross(MOMENTS * w, w) + torque) / MOMENTS, slipping, turning])

    def sample(y: jax.Array, start: jax.Array) -> tuple[jax.Array, jax.Array]:
        def step(number: jax.Array, y: jax.Array) -> jax.Array:
            slopes = [change(t := start + number * STEP, y)]
            for share in (0.5, 0.5, 1.0):
                slopes.append(change(t + share * STEP, y + share * STEP * slopes[-1]))
            return y + STEP / 6 * (slopes[0] + 2 * slopes[1] + 2 * slopes[2] + slopes[3])

        return jax.lax.fori_loop(0, round(SAMPLE / STEP), step, y), jnp.append(y[:3], in_body(start, y[6:])[1])

    first = np.concatenate([FIRST_RATES, FIRST_RATES, Rotation.from_rotvec([0.7, 0.2, -1.1]).as_quat()])
    return np.asarray(jax.lax.scan(sample, jnp.asarray(first), np.arange(0.0, FLOWN * DAY, SAMPLE))[1])


def passes() -> str:
    table, seen, lit = orbit()
    rates, field = np.hsplit(flight(table), 2)
    time, random = SAMPLE * np.arange(len(rates)), np.random.default_rng(21)
    warmth = np.convolve(40.0 * lit - 10, np.exp(-np.arange(1500) / 250) / 250)[time // TABLE]
    rows = np.flatnonzero(seen[time // TABLE] & (time < RECORDED * DAY) & (time > 9000))
    rows = rows[rows - np.maximum.accumulate(np.where(np.diff(rows, prepend=-99) > 1, rows, 0)) < 60]
    along = (MOMENTS[2] * rates[:, 2]) ** 2 / np.sum((MOMENTS * rates) ** 2, axis=1)
    hourly = np.degrees(np.arccos(np.sqrt(along.reshape(-1, 3600 // SAMPLE).mean(axis=1))))
    reached = (np.argmax(hourly > GOAL) + 0.5) / 24 - time[rows[0]] / DAY
    gyro = np.degrees(MOUNTING.apply(rates[rows])) + BIAS_DEG + np.outer(warmth[rows] - 20, THERMAL_DEG)
    magnetometer = 1e6 * MOUNTING.apply(field[rows]) + [1.5, -0.8, 0.6] + random.normal(0, 0.15, gyro.shape)
    gyro += random.normal(0, NOISE_DEG, gyro.shape)
    dates = np.datetime64(EPOCH, "s") + time[rows].astype("timedelta64[s]")
    header = [
        "# SYNTHETIC data, made by make_orbit.py: no spacecraft sent these rates.",
        f"# The moments are {MOMENTS.tolist()} kg m^2, with a sphere of {SPHERE} kg m^2 and {COUPLING} N m s inside.",
        f"# The dipole is {MOUNTING.apply(DIPOLE).round(4).tolist()} A m^2, and the magnetic tensor {TENSOR} S m^4.",
        f"# The gyro's bias moves by {THERMAL_DEG.tolist()} deg/s/K.",
        f"# The nutation angle reaches {GOAL:g} deg after {reached:.1f} days.",
        "time,wx [deg/s],wy [deg/s],wz [deg/s],mag_x [uT],mag_y [uT],mag_z [uT],gyro temperature [degC]",
    ]
    cells = [
        [f"{date}Z", *(f"{w:.3f}" for w in ws), *(f"{b:.2f}" for b in bs), f"{degrees:.1f}"]
        for date, ws, bs, degrees in zip(dates, gyro, magnetometer, warmth[rows], strict=True)
    ]
    return "\n".join([*header, *map(",".join, cells)]) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("synthetic_orbit.tle").write_text("\n".join(["SYNTHETIC ORBIT", *tle()]) + "\n")
    Path(__file__).with_name("synthetic_orbit.csv").write_text(passes())
