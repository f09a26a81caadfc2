"""Fit differentiable rigid-body and energy-dissipation models to telemetry.

Importing rbfit switches JAX to float64. The public names load on first use, so that reading a file needs no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbfit import _runtime
from rbfit._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers; a test keeps this in step with the table below
    from rbfit.analysis.comparison import compare as compare
    from rbfit.analysis.intervals import intervals as intervals
    from rbfit.analysis.linearization import linearize as linearize
    from rbfit.analysis.lyapunov import lyapunov_exponent as lyapunov_exponent
    from rbfit.analysis.planning import plan as plan
    from rbfit.analysis.poinsot import poinsot as poinsot
    from rbfit.analysis.prediction import predict as predict
    from rbfit.analysis.sensitivity import sensitivity as sensitivity
    from rbfit.analysis.stability import stability as stability
    from rbfit.analysis.thresholds import time_to as time_to
    from rbfit.analysis.windows import free_windows as free_windows
    from rbfit.errors import InputError as InputError
    from rbfit.fitting.fit import fit as fit
    from rbfit.fitting.fleet import fit_many as fit_many
    from rbfit.fitting.objective import objective as objective
    from rbfit.fitting.result import Result as Result
    from rbfit.models.averaged import AveragedBody as AveragedBody
    from rbfit.models.base import Model as Model, Start as Start
    from rbfit.models.dissipative import DissipativeBody as DissipativeBody
    from rbfit.models.drift import EnergySink as EnergySink, Rimrott as Rimrott
    from rbfit.models.euler import EulerAngles as EulerAngles
    from rbfit.models.free_flight import FreeFlight as FreeFlight
    from rbfit.models.gravity_gradient import (
        GravityGradient as GravityGradient,
        GravityGradientBody as GravityGradientBody,
    )
    from rbfit.models.heavy_top import HeavyTop as HeavyTop
    from rbfit.models.inputs import KnownInputs as KnownInputs
    from rbfit.models.kane import KaneDamperBody as KaneDamperBody
    from rbfit.models.orbits import Isoelastic as Isoelastic, Kepler as Kepler
    from rbfit.models.parameters import Free as Free, Known as Known, parameter as parameter
    from rbfit.models.resonant import Resonant as Resonant
    from rbfit.models.rigid import RigidBody as RigidBody
    from rbfit.models.simulation import simulate as simulate
    from rbfit.models.spring_damper import SpringDamperBody as SpringDamperBody
    from rbfit.models.superposed import Superposed as Superposed
    from rbfit.models.symmetric_top import SymmetricTop as SymmetricTop
    from rbfit.models.torques import AirDrag as AirDrag
    from rbfit.report.saved import load as load
    from rbfit.telemetry import Telemetry as Telemetry, read as read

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
