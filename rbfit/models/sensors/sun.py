"""The sun sensor."""

from collections.abc import Collection, Mapping
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from rbfit.models.attachment import Motion
from rbfit.models.base import Channels
from rbfit.models.parameters import Value, parameter
from rbfit.models.sensors.base import Sensed, Sensor, axes_present, refuse_absent, typical_length
from rbfit.numerics import rotations
from rbfit.numerics.smooth import angle_between, cross


class SunSensor(Sensor):
    """A sun sensor: the sun's direction u in body axes, or its angle from the z axis. du/dt = u × ω.

    The sun is taken to stand still in space, and any other fixed direction, such as a star's, serves as well. With
    an orbit, u is the true Sun as the attitude turns it, and the vector is zero in eclipse.

    >>> import rbfit
    >>> sun = rbfit.SunSensor(sun_angle0=1.0, sun_azimuth0=0.0)
    >>> body = rbfit.RigidBody(I1=2.0, I2=2.0, I3=3.0, w0=[0, 0.1, 0], sensors=[sun])
    >>> round(float(rbfit.simulate(body, 2.0)["sun_angle"]), 6)
    0.8
    """

    name = "sun"
    equation = "du/dt = u × ω\nu is sun_vector, and sun_angle its angle from the z axis"
    channels = frozenset({"sun_angle", "sun_vector"})
    units: ClassVar[Mapping[str, str]] = {"sun_angle": "rad", "sun_vector": ""}
    nuisance = frozenset({"sun_angle0", "sun_azimuth0", "attitude0"})

    sun_angle0: Value = parameter("rad", "the sun's initial angle from the z axis", initial=True, span=1.0)
    sun_azimuth0: Value = parameter("rad", "and its azimuth from x towards y", initial=True, span=1.0)
    # Of the vector in the record, which may be in counts.
    length: float = eqx.field(default=1.0, kw_only=True)
    angle_only: bool = eqx.field(default=False, kw_only=True, static=True)

    eclipses: bool = eqx.field(default=True, kw_only=True, static=True)  # a record has no readings there to fit

    @property
    def needs_attitude(self) -> bool:  # type: ignore[override]
        return "sun_reference" in (self.context or ())

    @property
    def reads(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("sun_reference",) * self.needs_attitude

    def needs(self, channels: Collection[str]) -> list[str]:
        return [] if self.needs_attitude else super().needs(channels)

    def from_orbit(self) -> list[str]:
        is_open = not self.needs_attitude or "sun_reference until" in self.context
        return ["sun_reference", "sunlight"] * (is_open and self.sun_angle0 is None)

    def initial_state(self) -> Array:
        if self.needs_attitude:
            return jnp.zeros(0)
        across = jnp.sin(self.sun_angle0)
        return jnp.array(
            [across * jnp.cos(self.sun_azimuth0), across * jnp.sin(self.sun_azimuth0), jnp.cos(self.sun_angle0)]
        )

    def state_rate(self, t: Array, motion: Motion, state: Array) -> Array:
        return cross(state, motion.rates)

    def observe(self, t: Array, motion: Sensed, state: Array) -> dict[str, Array]:
        sun, length = state, self.length
        if self.needs_attitude and motion.attitude is not None:
            sun = rotations.rotate(rotations.conjugate(motion.attitude), jnp.asarray(self.context["sun_reference"]))
            length = length * self.context.get("sunlight", 1.0) if self.eclipses else length
        return {"sun_angle": angle_between(sun, jnp.array([0.0, 0.0, 1.0])), "sun_vector": length * sun}

    def for_record(self, time: np.ndarray, channels: Channels) -> Self:
        refuse_absent(self, channels, ["sun_angle", "sun_vector"])
        if axes_present(channels, "sun_vector").size < 3:
            return self.filled({"angle_only": True})
        vectors = channels["sun_vector"]
        length = typical_length(vectors[np.isfinite(vectors).all(axis=1)])
        return self.filled({"length": 1.0 if abs(length - 1) < 0.05 else length, "eclipses": False})

    def limits(self, channels: Channels) -> str:
        if self.needs_attitude:
            return "A sun sensor does not show the turn about the sun line."
        if axes_present(channels, "sun_vector").size:
            return "A sun sensor does not show the turn about the sun line, so the fit gives no attitude."
        return (
            "A sun angle shows neither the turn about the sun line nor in which sense the body spins, and a body "
            "that is turned by half a turn about z reads the same."
        )
