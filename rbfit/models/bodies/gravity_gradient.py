"""The rigid body that feels the gravity gradient."""

from collections.abc import Mapping
from typing import ClassVar

from rbfit.models.attachment import Attachment
from rbfit.models.bodies.body import Body
from rbfit.models.torques.gravity_gradient import GravityGradient, KeplerOrbit


class GravityGradientBody(KeplerOrbit, Body):
    """A rigid body on a Kepler orbit, under the gravity-gradient torque.

    M = 3 mu / |r|⁵ · r × I r, with the position r in body axes. A fit needs `r0` and `v0`. The initial attitude is the
    identity unless `attitude0` is set or freed, or the record holds attitudes. Other bodies take the same torque as
    `torques=GravityGradient(...)`.
    """

    name = "gravity-gradient"
    equation = f"{Body.equation}\n{GravityGradient.equation}"
    units: ClassVar[Mapping[str, str]] = {**Body.units, **GravityGradient.units}

    def implied(self) -> tuple[Attachment, ...]:
        return (GravityGradient.taken_from(self),)
