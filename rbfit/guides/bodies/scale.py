"""Whether anything fixes the scale of the inertia. Motion alone does not: it stays the same if every mass doubles."""

from collections.abc import Collection

import numpy as np

from rbfit.guides.masses import brings_a_scale, mass_power
from rbfit.models.base import Gauge
from rbfit.models.bodies.body import Body
from rbfit.models.inertia import MOMENTS, RATIOS
from rbfit.models.parameters import Free, Tied, is_fixed, number_of
from rbfit.models.parts.base import Part
from rbfit.models.sensors.base import Sensor


def gauge_of(body: Body, unrelated: Collection[str] = ()) -> Gauge | None:
    """`unrelated` names parameters that hold a mass but have no part in the rotation."""
    values, declared = body.values(), body.parameters()
    apart = {*unrelated, *(naming(name) for sensor, naming in body.attached(Sensor) for name in sensor.parameters())}
    if not any(part.coordinates for part in body.all_of(Part)):
        apart.add("hub_mass")
    scaled = [name for name, one in declared.items() if mass_power(one.unit) and name not in apart]
    if any(is_fixed(values[name]) and np.any(number_of(values[name]) != 0) for name in scaled):
        return None
    if any(isinstance(values[name], Free) for name in (*MOMENTS, "inertia")):
        return None
    if any(torque.absolute for torque in body.torques) or any(map(brings_a_scale, (*body.parts, *body.torques))):
        return None
    derived = [name for name, unit in body.units.items() if mass_power(unit)]
    hidden = frozenset({*MOMENTS, "H", *(("inertia", "wheel_inertia") if "wheel_inertia" in declared else ())})
    # With a tie among the moments, the one that the others follow stands for the scale.
    anchor = body.I3.name if isinstance(body.I3, Tied) else "I3"
    return Gauge(
        {} if body.mentions(*RATIOS) else {anchor: 1.0},
        hidden,
        frozenset({*scaled, *derived}) - hidden,
        f"Rates give the inertia only up to scale, and these values are for {anchor} = 1 kg m^2. Set one moment (I3).",
    )
