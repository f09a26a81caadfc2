"""The guide of any craft, which asks its parts, torques and sensors."""

from collections.abc import Collection, Iterable, Iterator

import numpy as np

from rbfit.guides.bodies.left_out import left_out, principal
from rbfit.guides.bodies.numbering import renumbered
from rbfit.guides.bodies.part_starts import part_starts
from rbfit.guides.bodies.scale import gauge_of
from rbfit.guides.bodies.sensing import (
    B,
    is_indirect,
    sensor_alternatives,
    sensor_doubts,
    sensors_for,
    unseen,
    with_magnetometer,
    with_plain_axes,
)
from rbfit.guides.bodies.starts.aliases import alias_starts
from rbfit.guides.bodies.starts.craft import hub_starts
from rbfit.guides.bodies.wheels import has_wheels, wheel_start, with_wheels
from rbfit.guides.guide import Guide, Unseen, with_orbit_of
from rbfit.guides.masses import is_own
from rbfit.guides.terms import LeftOut
from rbfit.models.attachment import Attachment, as_tables
from rbfit.models.base import Channels, Gauge, Naming, Start, named
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.hub import AXES
from rbfit.models.bodies.rigid import RigidBody
from rbfit.models.inertia import MOMENTS, RATIOS
from rbfit.models.parameters import Free, Value
from rbfit.models.parts.base import Part
from rbfit.models.parts.rotor import Rotor
from rbfit.models.sensors.base import Sensor
from rbfit.models.sensors.magnetometer import LENT
from rbfit.models.sensors.reduced import ReducedAngles
from rbfit.models.sensors.sun import SunSensor
from rbfit.models.torques.base import Torque
from rbfit.models.torques.inputs import with_record_inputs
from rbfit.models.torques.wheels import Wheel
from rbfit.numerics import rotations
from rbfit.telemetry import Telemetry


class BodyGuide(Guide[B]):
    spans = dict.fromkeys((*RATIOS, *AXES), 0.4)
    from_variation = frozenset({*RATIOS, *AXES, *MOMENTS})

    @property
    def internal(self) -> frozenset[str]:  # type: ignore[override]
        """With the initial states of like parts: where these move together the hub feels it only to second order."""
        parts = self.model.attached(Part) if len(self.model.parts) > 1 else []
        kinds = [type(part) for part, _ in parts]
        alike = [(part, naming) for part, naming in parts if kinds.count(type(part)) > 1]
        unseen = {naming(name) for part, naming in alike for name, one in part.parameters().items() if one.initial}
        tilts = [naming("tilt") for _, naming in self.model.attached(Wheel)] if self.model.torques else []
        return frozenset({"axes", "field_drift", *unseen, *tilts})

    @property
    def settled(self) -> frozenset[str]:  # type: ignore[override]
        return frozenset(naming(name) for _, naming in self.model.attached(Wheel) for name in ("axis", "sense"))

    def by_balance(self, channels: Channels) -> bool:
        """A torque may be anything that depends on the rates and the time alone."""
        body = self.model
        is_plain = type(body) is RigidBody and not body.parts and not body.sensors and not body.has_attitude()
        is_plain = is_plain and not body.mentions("misalignment", "delay", "nu0", "H")
        return has_wheels(channels) and is_plain and not any(one.has_state or one.from_orbit() for one in body.torques)

    @property
    def fits(self) -> frozenset[str]:
        """The sensors' channels, and whatever a user's code adds in `observe`."""
        sensors = self.model.attached(Sensor)
        declared = frozenset(naming(name) for sensor, naming in sensors for name in sensor.channels or ())
        own = any(is_own(type(one)) for one in (self.model, *self.model.components()))
        return declared | _added_channels(self.model) if own else declared

    def in_orbit(self, record: Telemetry) -> B:
        """A magnetometer is then used unasked, since it gives the attitude."""
        body = self.model
        if self.by_balance(record.channels):
            return body
        body = body.filled({"sensors": (*body.sensors, *sensors_for(self.fits, record.channels))})
        body = with_magnetometer(body, record.channels)
        found = with_orbit_of(record, body, np.ptp(record.time))
        turned = [one for one in found.all_of(Attachment) if one.needs_attitude]
        if "quaternion" in record or not all(isinstance(one, SunSensor) for one in turned):
            return found
        # Where only the sun would need the attitude, its place in the sky adds an angle that nothing shows.
        pairs = zip(body.sensors, found.sensors, strict=True)
        return found.filled({"sensors": tuple(old if isinstance(old, SunSensor) else new for old, new in pairs)})

    def for_record(self, time: np.ndarray, channels: Channels) -> B:
        body = self.model
        if body.bias_thermal is not None and "temperature" in channels:
            body = body.filled({"context": as_tables({"temperature": (time, channels["temperature"])})})
        if body.has_context():
            held = {
                field: tuple(one.with_context_of(time, channels) for one in getattr(body, field))
                for field in body.holds
            }
            body = body.filled(held)
        fits = type(self)(body).fits
        if found := sensors_for(fits, channels):
            return type(self)(body.filled({"sensors": (*body.sensors, *found)})).for_record(time, channels)
        if any(set(torque.lacks()) & set(LENT) for torque in body.torques):
            body = with_magnetometer(body, channels)
        for one in body.all_of(Attachment):
            one.refuse_lacking(body.lends() if isinstance(one, Torque) else ())
        body = with_wheels(body, time, channels) if "wheel_speed" in channels or body.torques else body
        for one in body.implied():
            one.for_record(time, channels)
        held = {
            "parts": tuple(part.for_record(time, channels) for part in body.parts),
            "torques": with_record_inputs(body.torques, time, channels),
            "sensors": tuple(
                one.for_record(time, _as_seen_by(one, naming, channels)) for one, naming in named(body.sensors)
            ),
        }
        if any(held.values()) or body.torques:
            body = body.filled(held).filled({"input_delay": body.input_delay, "torque_scale": body.torque_scale})
            body.validate()
        return with_plain_axes(body, fits, channels)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        return gauge_of(self.model)

    def resolves(self, channels: Collection[str]) -> bool:
        """Whether these channels follow the rotation itself, and not only its slow angles."""
        fits = self.fits
        return bool(set(channels) & (fits - ReducedAngles.channels) or sensors_for(fits, channels))

    def contenders(self, channels: Collection[str]) -> dict[str, B]:
        return {self.model.label: self.model} if self.resolves(channels) else {}

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        if has_wheels(channels):
            own = {name: one.start for name, one in self.model.parameters().items() if one.start is not None}
            start = wheel_start(self.model, time, channels)
            return self._around(
                [[Start(own | {"attitude0": np.zeros(3)} | start.values, time[-1] / 4)]], time, channels
            )
        return self._around(hub_starts(self.model, time, channels, self.fits), time, channels)

    def aliases(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        return self._around(([one] for one in alias_starts(self.model, time, channels)), time, channels)

    def _around(
        self, families: Iterable[list[Start]], time: np.ndarray, channels: Channels
    ) -> Iterator[Start | list[Start]]:
        for hubs in families:
            for family in zip(
                *(self.completed(_with_twins(self.model, hub), time, channels) for hub in hubs), strict=True
            ):
                if self.model.all_of(Part):
                    yield [one for start in family for one in part_starts(self.model, start, time, channels)]
                else:
                    yield list(family) if len(family) > 1 else family[0]

    def least_starts(self, time: np.ndarray, channels: Channels) -> int:
        if is_indirect(self.model, self.fits, channels):
            return 4
        return 2 if self.model.sensors and isinstance(self.model.bias, Free) else 1  # the second is for a gross bias

    def unseen(self, time: np.ndarray, channels: Channels) -> Unseen:
        return unseen(self.model, self.fits, channels)

    def completed(self, hub: Start, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        """Add a preset's own parameters to a start of the hub, which holds I1, I2, I3, H and w0."""
        yield hub

    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        body = self.model
        turns = [torque.symmetry() for torque in body.all_of(Torque)] if "attitude0" in free else []
        turned = (rotations.multiply(turn, body.initial_attitude()) for turn in turns if turn is not None)
        found = [{"attitude0": rotations.rotation_vectors(np.asarray(attitude))} for attitude in turned]
        for part, naming in body.attached(Part):
            moments, own = body.numbered_moments(), [name for name in part.parameters() if naming(name) in free]
            for alternative in part.rivals(float(body.initial_momentum() / moments[2]), moments, own):
                found.append({naming(name): value for name, value in alternative.items()})
        return found + sensor_alternatives(body, free)

    def renumbered(self, free: Collection[str]) -> dict[str, Value] | None:
        return renumbered(self.model, free)

    def tumbling_inertia(self) -> np.ndarray | None:
        body = self.model
        if body.has_attitude() or any(type(part) is not Rotor for part in body.all_of(Part)):
            return None
        moments, axes = principal(body)
        return (axes * moments) @ axes.T

    def doubts(self, time: np.ndarray, channels: Channels) -> list[tuple[str, str]]:
        return sensor_doubts(self.model, time)

    def left_out(self, varied: Collection[str], channels: Collection[str], spin: float, span: float) -> LeftOut:
        if self.model.all_of(Wheel):
            return LeftOut()
        return left_out(self.model, varied, channels, spin, span)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        for one, naming in self.model.attached(Attachment):
            own = [name for name in one.parameters() if naming(name) in undetermined]
            if own and (advice := one.remedy(own, naming)):
                return advice
        if set(undetermined) == {"rate", "time_constant"} and self.model.all_of(Part):
            return "They describe a small nutation about axis 3, which has none if its moment is the middle one."
        if set(undetermined) <= set(AXES):
            return "Two principal moments are nearly equal, so their axes are arbitrary. The ratios are not affected."
        if wheels := self.model.all_of(Wheel):
            return wheels[0].remedy(undetermined, str)
        if not self.resolves(channels):
            return "An angle history shows little more than one drift rate. Set the other values, or add body rates."
        if set(undetermined) & set(RATIOS):
            return "Inertia shows only in wobble. Use a record that tumbles, or that covers more of a wobble period."
        return super().remedy(undetermined, channels)


def _as_seen_by(sensor: Sensor, naming: Naming, channels: Channels) -> Channels:
    """A second sensor of a kind finds its own channels under their plain names."""
    own = sensor.channels or frozenset()
    others = {name: values for name, values in channels.items() if name not in own}
    return others | {name: channels[naming(name)] for name in own if naming(name) in channels}


def _with_twins(body: Body, start: Start) -> Start:
    """A second sensor of a kind starts where the first one does."""
    names = [(naming(name), name) for one, naming in named(body.sensors) for name in one.parameters()]
    return start._replace(
        values=start.values | {own: start.values[name] for own, name in names if name in start.values}
    )


def _added_channels(body: Body) -> frozenset[str]:
    """What `observe` returns beyond the quantities, such as the energy, that rbfit's own classes show."""
    declared, values = body.parameters(), body.numeric().values()
    trial = {name: np.ones(declared[name].shape) for name in body.needs(()) if values[name] is None}
    shown = {
        naming(name)
        for one, naming in ((body, str), *body.attached(Attachment))
        for kind in type(one).__mro__
        if not is_own(kind)
        for name in getattr(kind, "units", ())
    }
    return frozenset(body.numeric().filled(trial).observables()) - shown
