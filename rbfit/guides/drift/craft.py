"""The guide of an averaged craft with parts or torques."""

from collections.abc import Collection, Iterator

import numpy as np

from rbfit.errors import InputError
from rbfit.guides.drift.averaged import AveragedGuide
from rbfit.guides.drift.starts import acute_tangent
from rbfit.guides.drift.tuning import Seen, tuned
from rbfit.guides.masses import brings_a_scale, mass_power
from rbfit.models.attachment import Attachment
from rbfit.models.base import Channels, Gauge, Start, named
from rbfit.models.drift.averaged import AveragedBody
from rbfit.models.drift.craft import AveragedCraft
from rbfit.models.parameters import Known, Value, is_fixed, number_of
from rbfit.telemetry import Telemetry


class CraftGuide(AveragedGuide):
    model: AveragedCraft
    internal = AveragedGuide.internal | {"gradient"}
    settled = AveragedGuide.settled | {"loss_factor"}

    def in_orbit(self, record: Telemetry) -> AveragedBody:
        if self.model.follows_heading() and self.model.attitude0 is None and "rates" not in record:
            raise InputError(
                "these torques depend on where the momentum points, which this record does not show. Set attitude0, or "
                "use --torque eddy, which is the mean over all directions."
            )
        return super().in_orbit(record)

    def for_passes(self, time: np.ndarray, channels: Channels) -> AveragedBody:
        model = super().for_passes(time, channels)
        is_open = self.model.has_moving_parts() and self.model.loss_factor is None
        return model.filled({"loss_factor": Known(np.float64(1.0), np.zeros(()))}) if is_open else model

    def contenders(self, channels: Collection[str]) -> dict[str, AveragedBody]:
        return {self.model.label: self.model} if self.model.has_moving_parts() else super().contenders(channels)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        """A part's or a torque's size gives the scale too. Without one, the torques' own are not reported."""
        model, gauge = self.model, super().gauge(channels)
        values, declared = model.values(), model.parameters()
        of_torques = {naming(name) for one, naming in named(model.torques) for name in one.parameters()}
        own = declared.keys() - AveragedBody.__dataclass_fields__.keys()
        scaled = frozenset(name for name in own if mass_power(declared[name].unit))
        if gauge is None or any(is_fixed(values[name]) and np.any(number_of(values[name]) != 0) for name in scaled):
            return None
        if any(map(brings_a_scale, model.components())):
            return None
        remedy = "The record gives the inertia only up to scale. Set one moment (I3), or a part's mass."
        return Gauge(gauge.fixed, gauge.hidden | (scaled & of_torques), scaled - of_torques, remedy)

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        attached: list[Attachment] = [*self.model.parts, *self.model.torques]
        for one, naming in named(attached):
            own = [name for name in one.parameters() if naming(name) in undetermined]
            if own and (advice := one.remedy(own, naming)):
                return advice
        return super().remedy(undetermined, channels)

    def alternatives(self, free: Collection[str]) -> list[dict[str, Value]]:
        return [] if self.model.parts else super().alternatives(free)

    def rate_starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start]:
        seen = self.outline(time, channels).history
        for start in super().rate_starts(time, channels):
            course = Seen(
                seen.time, np.log(seen.lost / seen.left), seen.weight(), seen.momentum / seen.spin_down(None)[0]
            )
            yield from map(Start, self._with_attachments(start.values, course, time, channels))

    def angle_starts(self, time: np.ndarray, channels: Channels) -> Iterator[list[Start]]:
        angle = self.measured_angle(channels)
        rows = np.isfinite(angle)
        tangent = acute_tangent(angle[rows])[0]
        for starts in super().angle_starts(time, channels):
            first = starts[0].values
            odds = 2 * np.log(tangent) * (1.0 if first["I3"] < first["I1"] else -1.0)
            course = Seen(time[rows], odds, (tangent / (1 + tangent**2)) ** 2, np.ones(rows.sum()))
            found = self._with_attachments(first, course, time, channels)
            yield (
                [Start(values) for values in found]
                if self.model.parts
                else [Start(found[0] | one.values) for one in starts]
            )
            if self.model.parts:
                return

    def _with_attachments(
        self, hub: dict[str, Value], course: Seen, time: np.ndarray, channels: Channels
    ) -> list[dict[str, Value]]:
        for torque, naming in named(self.model.torques):
            declared = torque.parameters()
            own = torque.start(time, channels) or {}
            hub = {
                naming(name): np.broadcast_to(value, declared[name].shape)
                for name, value in own.items()
                if name in declared
            } | hub
        return tuned(self.model, hub, course) if self.model.parts else [hub]
