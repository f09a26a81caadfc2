"""Fit differentiable rigid-body and energy-dissipation models to telemetry.

Importing rbfit switches JAX to float64. The public names load on first use, so that reading a file needs no JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rbfit import _runtime
from rbfit._version import __version__ as __version__

if TYPE_CHECKING:  # for editors and type checkers; a test keeps this in step with the table below
    from rbfit.analysis.choice.auto import fit_auto as fit_auto
    from rbfit.analysis.comparison import compare as compare
    from rbfit.analysis.forecast.crossings import time_to as time_to
    from rbfit.analysis.forecast.planning import plan as plan
    from rbfit.analysis.forecast.prediction import predict as predict
    from rbfit.analysis.forecast.sensitivity import sensitivity as sensitivity
    from rbfit.analysis.intervals.methods import intervals as intervals
    from rbfit.analysis.mechanics.linearization import linearize as linearize
    from rbfit.analysis.mechanics.lyapunov import lyapunov_exponent as lyapunov_exponent
    from rbfit.analysis.mechanics.nutation import nutation_mode as nutation_mode
    from rbfit.analysis.mechanics.poinsot import poinsot as poinsot
    from rbfit.analysis.mechanics.stability import stability as stability
    from rbfit.analysis.operations.requirement import requirement as requirement
    from rbfit.analysis.operations.update import update as update
    from rbfit.analysis.passes.history import history as history
    from rbfit.analysis.passes.windows import free_windows as free_windows
    from rbfit.errors import InputError as InputError
    from rbfit.fitting.estimator import estimator as estimator
    from rbfit.fitting.fit import fit as fit
    from rbfit.fitting.fleet.many import fit_many as fit_many
    from rbfit.fitting.objective import objective as objective
    from rbfit.models.base import Model as Model, Start as Start
    from rbfit.models.bodies.dissipative import DissipativeBody as DissipativeBody
    from rbfit.models.bodies.free_flight import FreeFlight as FreeFlight
    from rbfit.models.bodies.gravity_gradient import GravityGradientBody as GravityGradientBody
    from rbfit.models.bodies.kane import KaneDamperBody as KaneDamperBody
    from rbfit.models.bodies.rigid import RigidBody as RigidBody
    from rbfit.models.bodies.spring_damper import SpringDamperBody as SpringDamperBody
    from rbfit.models.drift.averaged import AveragedBody as AveragedBody
    from rbfit.models.drift.averaging import averaged as averaged
    from rbfit.models.drift.laws import EnergySink as EnergySink, Rimrott as Rimrott
    from rbfit.models.drift.resonant import Resonant as Resonant
    from rbfit.models.drift.spin_down import SpinDown as SpinDown
    from rbfit.models.drift.superposed import Superposed as Superposed
    from rbfit.models.integration.simulation import simulate as simulate
    from rbfit.models.orbits.point_mass import Isoelastic as Isoelastic, Kepler as Kepler
    from rbfit.models.parameters import Free as Free, Known as Known, Tied as Tied, parameter as parameter
    from rbfit.models.parts.arm import Panel as Panel, Pendulum as Pendulum
    from rbfit.models.parts.base import Part as Part
    from rbfit.models.parts.kane import KaneDamper as KaneDamper
    from rbfit.models.parts.rotor import Rotor as Rotor
    from rbfit.models.parts.spring_mass import SpringMass as SpringMass
    from rbfit.models.sensors.accelerometer import Accelerometer as Accelerometer
    from rbfit.models.sensors.base import Sensor as Sensor
    from rbfit.models.sensors.gyro import Gyro as Gyro
    from rbfit.models.sensors.magnetometer import Magnetometer as Magnetometer
    from rbfit.models.sensors.sun import SunSensor as SunSensor
    from rbfit.models.tops.heavy import HeavyTop as HeavyTop
    from rbfit.models.tops.symmetric import SymmetricTop as SymmetricTop
    from rbfit.models.torques.base import AirDrag as AirDrag, Eddy as Eddy, Torque as Torque
    from rbfit.models.torques.gravity_gradient import GravityGradient as GravityGradient
    from rbfit.models.torques.inputs import KnownInputs as KnownInputs
    from rbfit.models.torques.orbital import (
        Air as Air,
        Dipole as Dipole,
        EddyCurrents as EddyCurrents,
        OrbitGravity as OrbitGravity,
    )
    from rbfit.models.torques.wheels import Wheel as Wheel
    from rbfit.numerics.euler import EulerAngles as EulerAngles
    from rbfit.results.loading import load as load
    from rbfit.results.result import Result as Result
    from rbfit.telemetry import Telemetry as Telemetry, read as read

_runtime.configure()

_HOMES = {
    "InputError": "errors",
    "Telemetry": "telemetry",
    "read": "telemetry",
    "history": "analysis.passes.history",
    "free_windows": "analysis.passes.windows",
    "Free": "models.parameters",
    "Known": "models.parameters",
    "Tied": "models.parameters",
    "parameter": "models.parameters",
    "Model": "models.base",
    "Start": "models.base",
    "simulate": "models.integration.simulation",
    "Rimrott": "models.drift.laws",
    "EnergySink": "models.drift.laws",
    "Resonant": "models.drift.resonant",
    "Superposed": "models.drift.superposed",
    "SpinDown": "models.drift.spin_down",
    "RigidBody": "models.bodies.rigid",
    "DissipativeBody": "models.bodies.dissipative",
    "AveragedBody": "models.drift.averaged",
    "averaged": "models.drift.averaging",
    "SpringDamperBody": "models.bodies.spring_damper",
    "KaneDamperBody": "models.bodies.kane",
    "FreeFlight": "models.bodies.free_flight",
    "SymmetricTop": "models.tops.symmetric",
    "HeavyTop": "models.tops.heavy",
    "Kepler": "models.orbits.point_mass",
    "Isoelastic": "models.orbits.point_mass",
    "GravityGradientBody": "models.bodies.gravity_gradient",
    "Part": "models.parts.base",
    "Panel": "models.parts.arm",
    "Pendulum": "models.parts.arm",
    "Rotor": "models.parts.rotor",
    "SpringMass": "models.parts.spring_mass",
    "KaneDamper": "models.parts.kane",
    "Sensor": "models.sensors.base",
    "Gyro": "models.sensors.gyro",
    "Accelerometer": "models.sensors.accelerometer",
    "SunSensor": "models.sensors.sun",
    "Magnetometer": "models.sensors.magnetometer",
    "Eddy": "models.torques.base",
    "Torque": "models.torques.base",
    "AirDrag": "models.torques.base",
    "GravityGradient": "models.torques.gravity_gradient",
    "Dipole": "models.torques.orbital",
    "EddyCurrents": "models.torques.orbital",
    "Air": "models.torques.orbital",
    "OrbitGravity": "models.torques.orbital",
    "KnownInputs": "models.torques.inputs",
    "Wheel": "models.torques.wheels",
    "EulerAngles": "numerics.euler",
    "fit": "fitting.fit",
    "fit_auto": "analysis.choice.auto",
    "fit_many": "fitting.fleet.many",
    "estimator": "fitting.estimator",
    "objective": "fitting.objective",
    "Result": "results.result",
    "update": "analysis.operations.update",
    "requirement": "analysis.operations.requirement",
    "compare": "analysis.comparison",
    "sensitivity": "analysis.forecast.sensitivity",
    "predict": "analysis.forecast.prediction",
    "time_to": "analysis.forecast.crossings",
    "plan": "analysis.forecast.planning",
    "intervals": "analysis.intervals.methods",
    "stability": "analysis.mechanics.stability",
    "linearize": "analysis.mechanics.linearization",
    "poinsot": "analysis.mechanics.poinsot",
    "nutation_mode": "analysis.mechanics.nutation",
    "lyapunov_exponent": "analysis.mechanics.lyapunov",
    "load": "results.loading",
}
__all__ = list(_HOMES)


def _load(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rbfit' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"rbfit.{_HOMES[name]}"), name)
    return globals()[name]


if not TYPE_CHECKING:  # a type checker would take every misspelt name for one that loads
    __getattr__ = _load


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
