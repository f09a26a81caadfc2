"""Fit differentiable rigid-body and energy-dissipation models to telemetry.

Importing rbfit switches JAX to float64. The public names load on first use, so that reading a file needs no JAX.
"""

from importlib import import_module
from typing import Any

from rbfit import _runtime
from rbfit._version import __version__ as __version__

_runtime.configure()

_HOMES = {
    "InputError": "errors",
    "Telemetry": "telemetry",
    "read": "telemetry",
    "free_windows": "analysis.windows",
    "Free": "models.parameters",
    "Known": "models.parameters",
    "parameter": "models.parameters",
    "Model": "models.base",
    "Start": "models.base",
    "simulate": "models.simulation",
    "Rimrott": "models.drift",
    "EnergySink": "models.drift",
    "Resonant": "models.resonant",
    "Superposed": "models.superposed",
    "RigidBody": "models.rigid",
    "DissipativeBody": "models.dissipative",
    "AveragedBody": "models.averaged",
    "SpringDamperBody": "models.spring_damper",
    "KaneDamperBody": "models.kane",
    "GravityGradientBody": "models.gravity_gradient",
    "FreeFlight": "models.free_flight",
    "SymmetricTop": "models.symmetric_top",
    "HeavyTop": "models.heavy_top",
    "Kepler": "models.orbits",
    "Isoelastic": "models.orbits",
    "AirDrag": "models.torques",
    "GravityGradient": "models.gravity_gradient",
    "KnownInputs": "models.inputs",
    "EulerAngles": "models.euler",
    "fit": "fitting.fit",
    "fit_many": "fitting.fleet",
    "objective": "fitting.objective",
    "Result": "fitting.result",
    "compare": "analysis.comparison",
    "sensitivity": "analysis.sensitivity",
    "predict": "analysis.prediction",
    "time_to": "analysis.thresholds",
    "plan": "analysis.planning",
    "intervals": "analysis.intervals",
    "stability": "analysis.stability",
    "linearize": "analysis.linearization",
    "poinsot": "analysis.poinsot",
    "lyapunov_exponent": "analysis.lyapunov",
    "load": "report.saved",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rbfit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"rbfit.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
