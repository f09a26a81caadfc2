"""The built-in models and torques by their command-line names. Listing them imports no JAX."""

from difflib import get_close_matches
from importlib import import_module
from typing import Any

from rbfit.errors import InputError

MODELS = {
    "rimrott": "drift.Rimrott",
    "energy-sink": "drift.EnergySink",
    "resonant": "resonant.Resonant",
    "superposed": "superposed.Superposed",
    "rigid": "rigid.RigidBody",
    "dissipative": "dissipative.DissipativeBody",
    "averaged": "averaged.AveragedBody",
    "spring-damper": "spring_damper.SpringDamperBody",
    "kane": "kane.KaneDamperBody",
    "gravity-gradient": "gravity_gradient.GravityGradientBody",
    "free-flight": "free_flight.FreeFlight",
    "symmetric-top": "symmetric_top.SymmetricTop",
    "heavy-top": "heavy_top.HeavyTop",
    "kepler": "orbits.Kepler",
    "isoelastic": "orbits.Isoelastic",
}

TORQUES = {
    "air-drag": "torques.AirDrag",
    "gravity-gradient": "gravity_gradient.GravityGradient",
}


def model_class(name: str) -> Any:
    return _load(name, MODELS, "model")


def torque_class(name: str) -> Any:
    return _load(name, TORQUES, "torque")


def unknown_name(kind: str, name: str, choices: list[str]) -> InputError:
    close = get_close_matches(name, choices, n=1) or [choice for choice in choices if choice.lower() == name.lower()]
    hint = f" Did you mean {close[0]}?" if close else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def _load(name: str, table: dict[str, str], kind: str) -> Any:
    if name not in table:
        raise unknown_name(kind, name, list(table))
    module, attribute = table[name].split(".")
    return getattr(import_module(f"rbfit.models.{module}"), attribute)
