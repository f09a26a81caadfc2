"""Starts for the parts of a craft, around a start of its hub."""

import numpy as np

from rbfit.models.base import Start
from rbfit.models.bodies.body import Body
from rbfit.models.parts.base import Part


def part_starts(body: Body, hub: Start) -> list[Start]:
    """Candidates, of which a fit screens the best."""
    spin, moment = float(np.linalg.norm(hub.values["w0"])) or 1.0, hub.values["I3"]
    choices = [
        [{naming(name): value for name, value in values.items()} for values in part.starts(spin, moment)]
        for part, naming in body.attached(Part)
    ]
    starts = []
    for index in range(max(map(len, choices))):
        values = hub.values | {name: value for own in choices for name, value in own[index % len(own)].items()}
        starts.append(Start({"hub_mass": 100 * values.get("mass", moment)} | values, 3 * hub.horizon))
    return starts
