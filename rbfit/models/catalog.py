"""The built-in models, parts, torques and sensors by their command-line names. Listing them imports no JAX."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from rbfit.errors import InputError

MODELS = {
    "rimrott": "drift.laws.Rimrott",
    "energy-sink": "drift.laws.EnergySink",
    "resonant": "drift.resonant.Resonant",
    "superposed": "drift.superposed.Superposed",
    "spin-down": "drift.spin_down.SpinDown",
    "rigid": "bodies.rigid.RigidBody",
    "dissipative": "bodies.dissipative.DissipativeBody",
    "averaged": "drift.averaged.AveragedBody",
    "spring-damper": "bodies.spring_damper.SpringDamperBody",
    "kane": "bodies.kane.KaneDamperBody",
    "gravity-gradient": "bodies.gravity_gradient.GravityGradientBody",
    "free-flight": "bodies.free_flight.FreeFlight",
    "symmetric-top": "tops.symmetric.SymmetricTop",
    "heavy-top": "tops.heavy.HeavyTop",
    "kepler": "orbits.point_mass.Kepler",
    "isoelastic": "orbits.point_mass.Isoelastic",
}

PARTS = {
    "rotor": "parts.rotor.Rotor",
    "spring-mass": "parts.spring_mass.SpringMass",
    "kane": "parts.kane.KaneDamper",
    "panel": "parts.arm.Panel",
    "pendulum": "parts.arm.Pendulum",
}

TORQUES = {
    "air-drag": "torques.base.AirDrag",
    "eddy": "torques.base.Eddy",
    "gravity-gradient": "torques.gravity_gradient.GravityGradient",
    "dipole": "torques.orbital.Dipole",
    "eddy-currents": "torques.orbital.EddyCurrents",
    "air": "torques.orbital.Air",
    "orbit-gravity": "torques.orbital.OrbitGravity",
}

SENSORS = {
    "accelerometer": "sensors.accelerometer.Accelerometer",
    "sun": "sensors.sun.SunSensor",
    "magnetometer": "sensors.magnetometer.Magnetometer",
}


def is_slow(name: str) -> bool:
    """Whether the model follows only the slow state, which runs on from one pass to the next."""
    return MODELS.get(name, "").startswith("drift.")


def model_class(name: str) -> Any:
    return _load(name, MODELS, "model")


def part_class(name: str) -> Any:
    return _load(name, PARTS, "part")


def torque_class(name: str) -> Any:
    return _load(name, TORQUES, "torque")


def sensor_class(name: str) -> Any:
    return _load(name, SENSORS, "sensor")


def unknown_name(kind: str, name: str, choices: list[str]) -> InputError:
    close = get_close_matches(name, choices, n=1) or [choice for choice in choices if choice.lower() == name.lower()]
    hint = f" Did you mean {close[0]}?" if close else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def _load(name: str, table: dict[str, str], kind: str) -> Any:
    if name not in table:
        raise unknown_name(kind, name, list(table))
    module, attribute = table[name].rsplit(".", 1)
    return getattr(import_module(f"rbfit.models.{module}"), attribute)
