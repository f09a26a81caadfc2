"""Starts for the hub of a craft with its torques and sensors, from whichever channels show the most."""

from collections.abc import Iterable, Iterator

import numpy as np

from rbfit.models.attachment import Attachment
from rbfit.models.base import Channels, Start
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.starts.driven import driven_starts
from rbfit.models.bodies.starts.rates import nutation_start, rigid_starts
from rbfit.models.parameters import Value
from rbfit.models.torques.base import Torque


def hub_starts(body: Body, time: np.ndarray, channels: Channels) -> Iterator[Start]:
    """Each holds I1, I2, I3, H and w0, and the attachments' own start values."""
    others: dict[str, Value] = {}
    for one, naming in body.attached(Attachment):
        if (values := one.start(time, channels)) is None:
            return
        others |= {naming(name): value for name, value in values.items()}
    bases: Iterable[Start]
    if "rates" in channels or "quaternion" in channels:
        bases = rigid_starts(body, time, channels)
        if torques := body.all_of(Torque):
            bases = driven_starts(body, [torque.filled(others) for torque in torques], bases, time, channels)
    else:
        bases = [nutation_start(body, time, channels)]
    for base in bases:
        yield Start(others | base.values, base.horizon)
