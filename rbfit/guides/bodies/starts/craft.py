"""Starts for the hub of a craft with its torques and sensors, from whichever channels show the most."""

from collections.abc import Collection, Iterable, Iterator
from itertools import product

import numpy as np

from rbfit.guides.bodies.starts.driven import driven_starts, scaled_to_inputs
from rbfit.guides.bodies.starts.magnetic import gross_bias, with_dipole
from rbfit.guides.bodies.starts.rates import measured_rates, nutation_start, rigid_starts
from rbfit.guides.bodies.starts.readings import readings_of
from rbfit.guides.bodies.starts.sensed import Family, beside_rates, blind_starts, sensed_starts
from rbfit.models.attachment import Attachment
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.parameters import Value
from rbfit.models.sensors.base import Sensor, axes_present
from rbfit.models.sensors.reduced import ReducedAngles
from rbfit.models.torques.base import Torque

# With the identity, the half turns and the thirds of a turn that map a tetrahedron onto itself.
_ATTITUDES = [*np.pi * np.eye(3), *(2 * np.pi / 27**0.5 * np.array(signs) for signs in product((1, -1), repeat=3))]


def has_all_rates(channels: Channels) -> bool:
    return axes_present(channels, "rates").size == 3 or "quaternion" in channels


def hub_starts(body: Body, time: np.ndarray, channels: Channels, fitted: Collection[str]) -> Iterator[Family]:
    """Each holds I1, I2, I3, H and w0, and the attachments' own start values. A fit screens a family for its best."""
    others: dict[str, Value] = {}
    for one, naming in body.attached(Attachment):
        if (values := one.start(time, channels)) is None:
            return
        if isinstance(one, Sensor):
            values = {name: np.ones(declared.shape) for name, declared in one.parameters().items()} | values
        others |= {naming(name): value for name, value in values.items()}
    torques = body.filled(others).all_of(Torque)
    own = {name: values for name, values in channels.items() if name in fitted and name not in ReducedAngles.channels}
    families: Iterable[Family]
    if has_all_rates(channels):
        families = _led_by_rates(body, torques, time, channels)
    elif readings := readings_of(body, time, channels):
        families = ([scaled_to_inputs(body, one, time) for one in family] for family in sensed_starts(body, readings))
    elif own:
        families = blind_starts(body, time, own)
    else:
        families = [[nutation_start(body, time, channels)]]
    for family in families:
        yield [Start(others | start.values, start.horizon) for start in family]


def _led_by_rates(body: Body, torques: list[Torque], time: np.ndarray, channels: Channels) -> Iterator[Family]:
    if axes_present(channels, "rates").size < 3:
        channels = {name: values for name, values in channels.items() if name != "rates"}
    bases = rigid_starts(body, time, channels)
    if torques:
        bases = driven_starts(body, torques, bases, time, channels)
    choices: list[dict[str, Value]] = [{}]
    if readings := readings_of(body, time, channels) if body.sensors else []:
        at, rates = measured_rates(time, channels)
        choices = beside_rates(body, readings, at, body.corrected(at, rates) if "rates" in channels else rates)
        if "quaternion" in channels:
            choices = [{name: value for name, value in choices[0].items() if name != "attitude0"}]
    for number, base in enumerate(bases):
        family = [Start(base.values | choice, base.horizon) for choice in choices]
        yield family if number else [with_dipole(body, start, readings) for start in family]
        if number:
            continue
        if readings and body.bias is None and (bias := gross_bias(readings)) is not None:
            family = next(_led_by_rates(body.filled({"bias": bias}), torques, time, channels))
            yield [Start(start.values | {"bias": bias}, start.horizon) for start in family]
        if "attitude0" in body.needs(["rates"]) and body.attitude0 is None and "quaternion" not in channels:
            # Only a torque shows the attitude, and one that starts at zero does not say which way to turn.
            turns = _ATTITUDES * ("attitude0" not in choices[0])
            yield from ([Start(base.values | choices[0] | {"attitude0": turn}, base.horizon)] for turn in turns)
