"""The guide of a body in free flight, whose path and rotation may each be measured alone."""

from collections.abc import Collection, Iterable, Iterator

import jax
import numpy as np

from rbfit.errors import InputError
from rbfit.guides.bodies.body import BodyGuide
from rbfit.guides.bodies.scale import gauge_of
from rbfit.guides.bodies.starts.flight import path_starts
from rbfit.models.base import Channels, Gauge, Start
from rbfit.models.bodies.body import Body
from rbfit.models.bodies.free_flight import INITIAL_ANGLES, PATH, FreeFlight
from rbfit.models.inertia import MOMENTS
from rbfit.models.parameters import Value
from rbfit.models.sensors.reduced import ReducedAngles
from rbfit.models.torques.inputs import KnownInputs
from rbfit.numerics import rotations
from rbfit.numerics.euler import EulerAngles

_angles_of = jax.jit(EulerAngles.angles, static_argnums=0)


class FlightGuide(BodyGuide[FreeFlight]):
    @property
    def fits(self) -> frozenset[str]:
        return super().fits - ReducedAngles.channels | PATH

    def resolves(self, channels: Collection[str]) -> bool:
        return super().resolves(set(channels) - PATH)

    def gauge(self, channels: Collection[str]) -> Gauge | None:
        return gauge_of(self.model, unrelated=("mass", "force"))

    def for_record(self, time: np.ndarray, channels: Channels) -> FreeFlight:
        model = super().for_record(time, channels)
        if self.resolves(channels):
            # The rotation alone says nothing of the mass, and does not depend on it.
            unseen = model.is_pushed() and model.mass is None and not PATH & set(channels)
            return model.filled({"mass": 1.0}) if unseen else model
        missing = [name for name in Body.needs(model, ()) if name != "mass" and getattr(model, name, 0) is None]
        if missing and (model.offset is not None or model.is_pushed()):
            raise InputError(
                f"with an offset or a force the path depends on the rotation. Add body rates or attitudes to the "
                f"record, or set {', '.join(missing)}."
            )
        return model.filled({name: value for name, value in self._still().items() if name in missing})

    def _still(self) -> dict[str, Value]:
        """A rotation to stand in where only the path of the centre of mass is measured."""
        moment = max((found[0] for name in MOMENTS if (found := self.model.concrete(name))), default=1.0)
        shape = {"ratio_min": 1.0, "ratio_mid": 1.0, "nu0": 0.0, "H": 1e-9, "w0": np.zeros(3)}
        return dict.fromkeys(MOMENTS, moment) | shape

    def contenders(self, channels: Collection[str]) -> dict[str, FreeFlight]:
        """Not for rotation alone, where this is the rigid body, nor for a path unless `g` says that it is a throw."""
        known = self.model.g is not None and PATH & set(channels)
        return {self.model.label: self.model} if known else {}

    def starts(self, time: np.ndarray, channels: Channels) -> Iterator[Start | list[Start]]:
        body = self.model
        turning: Iterable[Start | list[Start]] = [Start({})]
        if self.resolves(channels):
            steady = () if body.torque is None or not np.any(body.torque) else (KnownInputs(0.0, torque=body.torque),)
            turning = BodyGuide.starts(FlightGuide(body.filled({"torques": (*body.torques, *steady)})), time, channels)
        paths = path_starts(body, sum(part.sampled("force", time) for part in body.pushes()), time, channels)
        first = next(paths)
        for proposal in turning:
            yield self._on(first, proposal)
            for path in paths:  # spent after the first round
                yield self._on(path, proposal)

    def _on(self, path: dict[str, Value], proposal: Start | list[Start]) -> Start | list[Start]:
        def placed(start: Start) -> Start:
            values = self._still() | {"axes": np.zeros(3), "torque": np.zeros(3)} | start.values | path
            attitude = rotations.quaternions(values.setdefault("attitude0", np.zeros(3)))
            for sequence, names in INITIAL_ANGLES.items():
                values |= zip(names, np.asarray(_angles_of(sequence, attitude)), strict=True)
            return Start(values, start.horizon)

        return placed(proposal) if isinstance(proposal, Start) else list(map(placed, proposal))

    def remedy(self, undetermined: Collection[str], channels: Collection[str]) -> str:
        if "offset" in undetermined:
            return (
                "An offset along a steady spin axis does not move the path. Set offset, or use a record that tumbles."
            )
        if {"mass", "force"} & set(undetermined):
            return "The path shows only force over mass, beside gravity. Set mass or force, and g."
        return super().remedy(undetermined, channels)
