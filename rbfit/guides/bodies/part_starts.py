"""Starts for the parts of a craft, around a start of its hub.

That start describes the craft as if it were rigid, so what the parts add to its inertia is taken out again.
"""

from collections.abc import Iterator

import numpy as np

from rbfit.compiling.programs import run
from rbfit.guides.bodies.starts.rates import euler_terms, inertia_values, swing_length
from rbfit.guides.part_candidates import MOST, Values, part_candidates, some
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, tensor_of
from rbfit.models.parameters import Value
from rbfit.models.parts.base import Part
from rbfit.models.parts.rotor import Rotor
from rbfit.numerics import rotations
from rbfit.numerics.curves import integral

_SHARES = (0.1, 0.01)  # of the inertia that parts of known mass may have, where nothing else gives the hub's size
_UNIT_HUB = {"inertia": np.array([1.0, 1, 1, 0, 0, 0])}


def part_starts(body: Body, hub: Start, time: np.ndarray, channels: Channels) -> list[Start]:
    """Candidates, of which a fit screens the best."""
    hubs = [hub.values, *_with_wheel(body, hub.values, time, channels)]
    if not any(map(np.size, (part.initial_state() for part in body.all_of(Part)))):
        return [Start(values, hub.horizon) for values in hubs]
    whole = [values for one in hubs for values in _with_parts(body, one)]
    return [Start(values, 3 * hub.horizon) for values in some(whole, 2 * MOST)]


def _with_parts(body: Body, hub: Values) -> Iterator[Values]:
    for own in _hubs_alone(body, hub):
        for parts in _combinations(body, own):
            yield {"hub_mass": 100 * _mass(body, parts, own["I3"])} | own | parts


def _mass(body: Body, values: Values, default: float) -> float:
    return max(values.get(naming("mass"), 0.0) for _, naming in body.attached(Part)) or default


def _combinations(body: Body, hub: Values) -> list[Values]:
    return part_candidates(body.attached(Part), float(np.linalg.norm(hub["w0"])) or 1.0, hub["I3"])


def _locked(_: None, body: Body) -> Value:
    return body.interior().locked_inertia() - body.inertia_tensor()


def _hubs_alone(body: Body, whole: Values) -> Iterator[Values]:
    known = np.array([np.nan if getattr(body, name) is None else getattr(body, name) for name in MOMENTS])
    given, moments = np.isfinite(known), np.array([whole[name] for name in MOMENTS])
    if given.all() or body.inertia is not None or "inertia" not in whole:
        yield whole
        return

    def added(moment: float) -> np.ndarray:
        trial, values = whole | _combinations(body, whole | {"I3": moment})[0], body.values()
        placed = body.filled({name: trial[name] for name in body.needs(()) if values[name] is None and name in trial})
        return np.asarray(run(_locked, None, placed.filled(_UNIT_HUB)))

    parts = added(whole["I3"])
    if given.any():
        axes = rotations.matrices(whole["axes"])
        factors = [np.mean((1 + np.diagonal(axes.T @ parts @ axes) / moments)[given])]
    elif body.mentions("ratio_min", "ratio_mid") or not np.allclose(added(2 * whole["I3"]), parts, atol=0):
        factors = [1.0]  # the parts' size follows the hub's
    else:
        factors = [np.trace(parts) / moments.sum() / share for share in _SHARES]
    for factor in factors:
        yield _resized(body, whole, factor * tensor_of(whole["inertia"]) - parts)


def _resized(body: Body, values: Values, tensor: np.ndarray) -> Values:
    """The start with another tensor, at that tensor's scale unless a moment is known."""
    found = inertia_values(body, tensor)
    if not body.mentions(*MOMENTS, "ratio_min", "ratio_mid"):
        factor = np.abs(np.linalg.eigvalsh(tensor)).max() / max(found[name] for name in MOMENTS)
        found |= {name: found[name] * factor for name in (*MOMENTS, "inertia")}
    growth = found["I3"] / values["I3"]
    # The laws of loss are per unit of momentum, and β has the unit of a power.
    scaled = {
        name: values[name] * growth**power for name, power in (("H", 1), ("gamma", -1), ("beta", 1)) if name in values
    }
    return values | found | scaled


def _with_wheel(body: Body, hub: Values, time: np.ndarray, channels: Channels) -> Iterator[Values]:
    """I Δω + ∫ ω × Iω dt + ∫ ω dt × h = 0 is linear in the inertia and the wheels' momentum h together."""
    rotors = body.attached(Rotor)
    if not rotors or "rates" not in channels or (complete := np.isfinite(channels["rates"]).all(axis=1)).sum() < 12:
        return
    time, rates = time[complete], channels["rates"][complete] - (0.0 if body.bias is None else body.bias)
    swing = swing_length(rates)
    time, rates = time[: 48 * swing], rates[: 48 * swing]
    lag = max(1, min(swing // 2, len(time) // 6))
    inertial, whole = euler_terms(time, rates, lag)
    turned = integral(time, rates)
    turned = (turned[lag:] - turned[:-lag])[whole]
    rows, wheel = inertial[whole].reshape(-1, 6), np.cross(turned[:, None], np.eye(3)).swapaxes(1, 2).reshape(-1, 3)

    known = sum((rotor.rotor_momentum for rotor, _ in rotors if rotor.rotor_momentum is not None), np.zeros(3))
    free = [naming("rotor_momentum") for rotor, naming in rotors if rotor.rotor_momentum is None]
    # A small wobble fixes only one combination of the spin moment and h, so try plain shapes too.
    tensors = [tensor_of(hub["inertia"]), np.diag([1.05, 0.95, 1.0]) * hub["I3"]]
    if free:
        beyond_wheel = rows - wheel @ np.linalg.lstsq(wheel, rows)[0]
        entries = np.linalg.eigh(beyond_wheel.T @ beyond_wheel)[1][:, 0]
        tensors.append(tensor_of(entries * np.sign(entries[:3].sum())))
    elif known.any():
        tensors.append(tensor_of(np.linalg.lstsq(rows, -wheel @ known)[0]))
    if all(getattr(body, name) is not None for name in MOMENTS):
        tensors.append(np.diag([body.I1, body.I2, body.I3]))
    for tensor in tensors:
        if np.isfinite(tensor).all() and tensor.any():
            values = _resized(body, hub, tensor)
            entries = values["inertia"] if body.inertia is None else body.inertia
            momentum = np.linalg.lstsq(wheel, -rows @ entries, rcond=1e-6)[0] - known
            yield values | dict.fromkeys(free, momentum / max(len(set(free)), 1))
