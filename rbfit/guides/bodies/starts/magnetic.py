"""Starts from a vector that is fixed in space, beside a gyro: the gyro's bias, and a craft's dipole."""

from collections.abc import Sequence

import numpy as np

from rbfit.guides.bodies.starts.rates import euler_terms, hub_values
from rbfit.guides.bodies.starts.readings import Reading
from rbfit.guides.bodies.starts.sensed import known_shape
from rbfit.models.base import Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import entries_of, tensor_of
from rbfit.models.torques.orbital import Dipole
from rbfit.numerics.curves import integral

_FEWEST, _MOST = 6, 2000  # samples
_GROSS = 0.1  # of the spin: a fit finds a smaller bias from zero
_FLATTEST, _CUBE = 0.9, np.diag([0.98, 0.99, 1.0])  # what stands in for a tensor that no body has


def _beside_the_gyro(readings: Sequence[Reading], names: Sequence[str]) -> tuple[Reading, np.ndarray] | None:
    """The first of these vectors that is whole, and the rates at its times."""
    whole = {one.name: one for one in readings if len(one.axes) == 3 and len(one.time) >= _FEWEST}
    if "rates" not in whole or (name := next((name for name in names if name in whole), None)) is None:
        return None
    gyro, vector = whole["rates"], whole[name].until(whole[name].time[:_MOST][-1])
    return vector, np.column_stack([np.interp(vector.time, gyro.time, axis) for axis in gyro.values.T])


def gross_bias(readings: Sequence[Reading]) -> np.ndarray | None:
    """The vector reads u + offset, and du/dt = u × (rates − bias). That is linear in bias, offset and offset × bias."""
    if (found := _beside_the_gyro(readings, ("magnetic_field", "sun_vector"))) is None:
        return None
    (vector, rates), unit = found, np.eye(3)
    steps, seen = np.diff(vector.time), vector.values / np.sqrt(vector.variation / len(vector.time))
    change, seen, rates = np.diff(seen, axis=0), (seen[1:] + seen[:-1]) / 2, (rates[1:] + rates[:-1]) / 2
    left = change - steps[:, None] * np.cross(seen, rates)
    terms = [np.cross(unit, seen[:, None]), np.cross(rates[:, None], unit), np.broadcast_to(unit, (len(steps), 3, 3))]
    design, near = (steps[:, None, None] * np.concatenate(terms, axis=1)).swapaxes(1, 2), steps <= 3 * np.median(steps)
    bias = np.linalg.lstsq(design[near].reshape(-1, 9), left[near].ravel(), 1e-9)[0][:3]
    return bias if np.linalg.norm(bias) > _GROSS * np.linalg.norm(rates, axis=1).mean() else None


def with_dipole(body: Body, start: Start, readings: Sequence[Reading]) -> Start:
    """I Δω + ∫ ω × Iω dt = dipole × ∫ B dt is linear in both. The wobble of a slow cube is all the dipole's work."""
    is_sought = any(torque.dipole is None for torque in body.all_of(Dipole)[:1])
    if not is_sought or (found := _beside_the_gyro(readings, ("magnetic_field",))) is None:
        return start
    (vector, rates), values = found, start.values
    field = vector.values - vector.has_offset * values["field_offset"]
    if any(sensor.needs_attitude for sensor in body.sensors):
        field = field / values["field_gain"]
    lag = max(len(rates) // 60, 1)
    (inertial, whole), flux = euler_terms(vector.time, rates, lag), integral(vector.time, field)
    magnetic = np.cross(np.eye(3), (flux[lag:] - flux[:-lag])[whole, None]).swapaxes(1, 2).reshape(-1, 3)
    inertial = inertial[whole].reshape(-1, 6)
    dipoles = np.linalg.lstsq(magnetic, inertial)[0]  # for each entry of the inertia
    if known_shape(body).moments is None:
        left = inertial - magnetic @ dipoles
        entries = np.linalg.eigh(left.T @ left)[1][:, 0]
        tensor = tensor_of(entries * np.sign(entries[:3].sum()))
        least, middle, most = np.linalg.eigvalsh(tensor)
        values = values | hub_values(body, tensor if least + middle > _FLATTEST * most else _CUBE, values["w0"])
    entries = np.asarray(entries_of(values["inertia"] if body.inertia is None else body.inertia))
    return Start(values | {"dipole": dipoles @ entries}, start.horizon)
