"""What the quantities of a result mean, which of them matter most, and which have an arbitrary scale."""

from typing import NamedTuple

from rbfit.display.text import display_unit, with_error
from rbfit.guides.guide import guide_for
from rbfit.models.base import Gauge, Model, named
from rbfit.models.parameters import COMPONENTS, component_names
from rbfit.models.sensors.base import Sensor
from rbfit.models.sensors.gyro import Gyro
from rbfit.results.findings import Findings
from rbfit.units import parse_unit

# In the order of interest. The first three are what a fit is made for.
TIME_CONSTANT, MECHANISM, INERTIA, ALLOWANCE, STATE = range(5)

_INERTIA = frozenset({"I1", "I2", "I3", "A", "C", "inertia", "ratio_min", "ratio_mid", "inertia_ratio"})
_ALLOWANCES = frozenset(
    {"drag", "drag_linear", "drag_quadratic", "asymmetry", "noise_floor", "gyro_noise", "H", "torque_rate"}
)
# A parameter says what it is where it is declared. These are derived.
_MEANINGS = {
    "time_constant": "the time in which a small nutation changes by a factor of e, at the initial spin",
    "rate": "one over the time constant; positive where the nutation grows",
    "torque_rate": "what the torques from outside add to that rate",
    "beta": "Rimrott's damping coefficient",
    "gamma": "constant dissipation coefficient",
    "ratio_min": "smallest principal moment over the largest",
    "ratio_mid": "middle principal moment over the largest",
    "inertia_ratio": "axial moment over the transverse one",
    "asymmetry": "how far the transverse moments differ, from 0 to 1",
    "omega_n": "natural frequency of the damper",
    "zeta": "damping ratio of the damper",
    "axis_min": "direction of the smallest moment's axis, in the sensor's frame",
    "axis_mid": "direction of the middle moment's axis",
    "axis_max": "direction of the largest moment's axis",
    "spin_axis": "direction of principal axis 3, in the sensor's frame",
    "nutation": "angle between the symmetry axis and the angular momentum",
    "body_cone": "angle between the symmetry axis and the rates",
    "space_cone": "angle between the rates and the angular momentum",
    "precession_rate": "rate at which the symmetry axis circles the angular momentum",
    "relative_spin_rate": "rate of the wobble, as the body sees it",
    "tilt_min": "least angle of the axis from the vertical",
    "tilt_max": "greatest angle of the axis from the vertical",
    "nutation_period": "time from one least tilt to the next",
    "pendulum_frequency": "that of small swings without spin",
    "gyroscopic_frequency": "axial momentum over the transverse moment",
    "eccentricity": "0 for a circle, below 1 for an ellipse",
    "inclination": "angle of the orbit's plane to the x-y plane",
    "ascending_node": "where the orbit rises through that plane, from the x axis",
    "periapsis_argument": "angle from the node to the nearest point",
    "true_anomaly": "angle from the nearest point, at the start",
    "semi_latus_rectum": "distance at a right angle from the nearest point",
    "periapsis": "least distance from the centre",
    "semi_major_axis": "greatest distance from the centre",
    "semi_minor_axis": "least distance from the centre",
    "period": "time of one orbit",
    "circular_speed": "of a circular orbit at the initial distance",
    "escape_speed": "at the initial distance",
}


class Quantity(NamedTuple):
    """An estimate as people read it. A vector is one quantity, with its components side by side."""

    name: str
    components: tuple[str, ...]  # the names in `Result.values`
    interest: int
    value: str
    error: str
    unit: str
    factor: float  # the unit in SI
    meaning: str
    arbitrary: bool  # the value rests on a scale that the data does not give


def quantities(result: Findings) -> list[Quantity]:
    """Those that all records share, the most interesting first."""
    if not result.values:
        return []
    model, gauge, found = result.model, gauge_of(result), []
    for name, components in _grouped([name for name in result.values if "[" not in name]).items():
        values, errors = [result.values[one] for one in components], [result.errors[one] for one in components]
        unit, factor = display_unit(result.units[components[0]], max(map(abs, values)))
        cells = [with_error(value / factor, e and e / factor) for value, e in zip(values, errors, strict=True)]
        value, error = (", ".join(column) for column in zip(*cells, strict=True))
        if arbitrary := has_arbitrary_scale(name, result.units[components[0]], gauge) and not any(errors):
            error, unit = "-", "(arbitrary scale)"
        found.append(
            Quantity(
                name, components, interest_of(model, name), value, error, unit, factor, _meaning(model, name), arbitrary
            )
        )
    return sorted(found, key=lambda quantity: quantity.interest)


def leading(result: Findings, count: int) -> list[str]:
    """The scalars of most interest that have an error bar. A time constant stands for its rate."""
    names = [
        name
        for quantity in quantities(result)
        for name in quantity.components
        if result.errors[name] is not None and not (name == "rate" and result.errors.get("time_constant"))
    ]
    return names[:count]


def _grouped(names: list[str]) -> dict[str, tuple[str, ...]]:
    found: dict[str, tuple[str, ...]] = {}
    for name in names:
        stem = name.rpartition("_")[0]
        vectors = (component_names(stem, size) for size in sorted(COMPONENTS, reverse=True))
        whole = next((vector for vector in vectors if name in vector and set(vector) <= set(names)), None)
        found |= {stem: tuple(whole)} if whole else {name: (name,)}
    return found


def interest_of(model: Model, name: str) -> int:
    declared = model.parameters().get(name)
    sensors = [
        naming(own) for one, naming in named(model.components()) if isinstance(one, Sensor) for own in one.parameters()
    ]
    if name.endswith("time_constant"):
        return TIME_CONSTANT
    if name.endswith("_misalignment") or name in ("input_delay", "torque_scale"):
        return ALLOWANCE
    if "axis" in name.split("_") or (declared and declared.initial):
        return STATE
    if name == "rate" and "nutation" in model.units and "rate" not in model.parameters():
        return ALLOWANCE  # the time constant says the same
    if name == "drag" and "spin_rate0" in model.parameters():
        return MECHANISM
    if name in _ALLOWANCES or name in sensors or name in Gyro.__dataclass_fields__ and "energy" in model.units:
        return ALLOWANCE
    return INERTIA if name in _INERTIA else MECHANISM


def _meaning(model: Model, name: str) -> str:
    declared = model.parameters()
    if name == "time_constant" and "spin_rate0" in declared:
        return "the time in which the spin changes by a factor of e"
    if name == "drag" and name in declared and model.values()[name] is None:
        return "the rate at which the torques slow a pure spin, at the start"
    if name in declared and declared[name].doc:
        return declared[name].doc.partition(", in place of")[0].partition(", with ")[0]
    if name.startswith("share_"):
        return f"share of the lost energy that the {name.removeprefix('share_')} term took"
    # A user's own model may mean anything by these names.
    return _MEANINGS.get(name, "") if any(map(_is_built_in_model, type(model).__mro__)) else ""


def _is_built_in_model(kind: type) -> bool:
    return kind.__module__.startswith("rbfit.") and bool(vars(kind).get("name"))


def gauge_of(result: Findings) -> Gauge | None:
    """The scale that the fitted channels leave open, if there is one."""
    # The fitted model has the record's inputs attached, which may fix the scale.
    given = result.model.filled(dict.fromkeys(result.model.values()) | result.setup.values())
    return guide_for(given).gauge(list(result.residuals))


def has_arbitrary_scale(name: str, unit: str, gauge: Gauge | None) -> bool:
    """Where the data leaves the size of the body open, so it does that of whatever has mass in its unit."""
    if gauge is None:
        return False
    parsed = parse_unit(unit)
    has_mass = bool(parsed and parsed.dimension[1]) and unit != "T"  # a magnetic field is not the body's
    return has_mass or name in gauge.hidden | gauge.relative
